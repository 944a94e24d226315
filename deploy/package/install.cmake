# Runs at install time, when the prefix is known, and installs the files that name it.
# package.cmake sets `source`, `binary` and `version`.

get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}" ABSOLUTE)
if(prefix STREQUAL "/usr")
  set(config_directory /etc/keyway)
else()
  set(config_directory "${prefix}/etc/keyway")
endif()
set(config "${config_directory}/keyway.json")
set(program "${prefix}/bin/keyway")
set(schema "${prefix}/share/keyway/keyway.schema.json")

string(MD5 stage "$ENV{DESTDIR}${prefix}")
set(stage "${binary}/install-${stage}")
foreach(template package/keyway.1 package/keyway.json systemd/keyway.service)
  configure_file("${source}/${template}.in" "${stage}/${template}" @ONLY)
endforeach()
execute_process(COMMAND gzip -9 --no-name --force "${stage}/package/keyway.1"
                COMMAND_ERROR_IS_FATAL ANY)

file(INSTALL "${stage}/package/keyway.1.gz" DESTINATION "${prefix}/share/man/man1")
file(INSTALL "${stage}/systemd/keyway.service" DESTINATION "${prefix}/lib/systemd/system")
if(EXISTS "$ENV{DESTDIR}${config}")
  message(STATUS "Keeping: $ENV{DESTDIR}${config}")
else()
  file(INSTALL "${stage}/package/keyway.json" DESTINATION "${config_directory}")
endif()
file(REMOVE_RECURSE "${stage}")
