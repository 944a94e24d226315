# `cmake --install` and the Debian package.

install(TARGETS keyway DESTINATION bin)
install(FILES config/keyway.schema.json DESTINATION share/keyway)
install(FILES deploy/systemd/keyway.socket DESTINATION lib/systemd/system)
install(FILES deploy/systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME keyway.conf)
install(DIRECTORY docs/ DESTINATION share/doc/keyway)
install(DIRECTORY config/ DESTINATION share/doc/keyway/examples PATTERN *.schema.json EXCLUDE)
install(CODE "set(source [[${PROJECT_SOURCE_DIR}/deploy]])
              set(binary [[${PROJECT_BINARY_DIR}]])
              set(version ${PROJECT_VERSION})")
install(SCRIPT deploy/package/install.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The keyway project" CACHE STRING "The package's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "memcached router and cache")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Clients connect to keyway as to a memcached. It routes each key to pools of
memcached servers, keeps hot keys locally, or serves from its own store alone.")
# The files name the prefix, so it must be the real one and not CPack's staging directory.
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/permissions.cmake)
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, init-system-helpers (>= 1.60)")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/debian/*)
include(CPack)
