option(KEYWAY_FUZZ "Build the libFuzzer targets, which needs clang and KEYWAY_SANITIZE" OFF)

set(targets requests replies configuration importers journal image)

if(NOT KEYWAY_FUZZ)
  # Never built: it gives clang-tidy the commands for these files.
  list(TRANSFORM targets APPEND .cpp)
  add_library(keyway_fuzz_sources OBJECT EXCLUDE_FROM_ALL ${targets})
  target_link_libraries(keyway_fuzz_sources PRIVATE keyway_routing)
  return()
endif()

# The layers are compiled again, but only what the targets reach, so that CI can afford it.
set(top ${PROJECT_SOURCE_DIR})
file(GLOB_RECURSE codecs CONFIGURE_DEPENDS ${top}/common/*.cpp)
file(GLOB readers CONFIGURE_DEPENDS ${top}/routing/config/*.cpp ${top}/routing/import/*.cpp
     ${top}/proxy/journal/*.cpp ${top}/proxy/sharing/page.cpp ${top}/proxy/sharing/record.cpp
     ${top}/proxy/sharing/sheet.cpp)
# Route types read their own settings, so they come with all that they use.
set(route_folders placement core copying chunks hot routes)
list(TRANSFORM route_folders PREPEND ${top}/routing/)
list(TRANSFORM route_folders APPEND /*.cpp)
file(GLOB routes CONFIGURE_DEPENDS ${route_folders})

add_compile_options(-fsanitize=fuzzer-no-link)
include_directories(${top})
add_library(keyway_fuzzed_routes OBJECT ${routes})
# clang 14 cannot compile a coroutine with this check.
target_compile_options(keyway_fuzzed_routes PRIVATE -fno-sanitize=function)
join_folders(keyway_fuzzed_routes)

add_library(keyway_fuzzed STATIC ${codecs} ${readers})
target_link_libraries(keyway_fuzzed PUBLIC Threads::Threads PkgConfig::xxhash
                      nlohmann_json::nlohmann_json OpenSSL::Crypto ZLIB::ZLIB yaml-cpp
                      ${HASHKIT_LIBRARY})
target_link_libraries(keyway_fuzzed PRIVATE keyway_fuzzed_routes)
join_folders(keyway_fuzzed)

foreach(target IN LISTS targets)
  add_executable(fuzz_${target} ${target}.cpp)
  target_link_libraries(fuzz_${target} PRIVATE keyway_fuzzed)
  target_link_options(fuzz_${target} PRIVATE -fsanitize=fuzzer)
endforeach()
