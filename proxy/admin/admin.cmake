# Adds the status page to keyway_proxy.

# Joins files of page/ into `name`, and sets `name`_sha256 to its digest, in C++ escapes.
function(read_page_part name)
  set(text "")
  foreach(file IN LISTS ARGN)
    set(path ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/page/${file})
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${path})
    file(READ ${path} content)
    string(APPEND text "${content}")
  endforeach()
  string(SHA256 digest "${text}")
  string(REGEX REPLACE "(..)" "\\\\x\\1" digest ${digest})
  set(${name} "${text}" PARENT_SCOPE)
  set(${name}_sha256 "${digest}" PARENT_SCOPE)
endfunction()

function(embed_page)
  read_page_part(html index.html)
  read_page_part(style style.css)
  read_page_part(script elements.js charts.js routes.js servers.js traffic.js locate.js main.js)
  string(REPLACE "<style></style>" "<style>${style}</style>" html "${html}")
  string(REPLACE "<script></script>" "<script>${script}</script>" html "${html}")
  configure_file(${CMAKE_CURRENT_FUNCTION_LIST_DIR}/page.cpp.in admin_page.cpp @ONLY)
  target_sources(keyway_proxy PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/admin_page.cpp)
endfunction()

embed_page()
