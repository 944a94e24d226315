cmake_minimum_required(VERSION 3.22)
project(keyway VERSION 0.1.0 DESCRIPTION "A memcached router and cache" LANGUAGES CXX)

option(KEYWAY_TESTS "Build the tests and the benchmark's load generator" ON)
option(KEYWAY_WERROR "Treat compiler warnings as errors" OFF)
option(KEYWAY_JOIN_FOLDERS "Compile each folder as one file: quicker from scratch" ON)
set(KEYWAY_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion
                    -Wno-missing-field-initializers)
if(KEYWAY_WERROR)
  add_compile_options(-Werror)
endif()
if(KEYWAY_SANITIZE)
  add_compile_options(-fsanitize=${KEYWAY_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -fno-pie)
  # Relocating the sanitizers' tables and libraries would take most of the time of a short test.
  add_link_options(-fsanitize=${KEYWAY_SANITIZE} -no-pie)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    add_link_options(-static-libasan -static-libubsan -static-libtsan)
  endif()
  add_compile_definitions(KEYWAY_SANITIZED _GLIBCXX_ASSERTIONS)
endif()

# A request passes through many small functions in many files.
if(CMAKE_BUILD_TYPE STREQUAL "Release" AND NOT DEFINED CMAKE_INTERPROCEDURAL_OPTIMIZATION)
  include(CheckIPOSupported)
  check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(nlohmann_json 3.11 REQUIRED)
find_package(spdlog REQUIRED)
find_package(CLI11 REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(ZLIB REQUIRED)
find_package(yaml-cpp REQUIRED)
find_package(Boost 1.74 REQUIRED CONFIG)
find_library(HASHKIT_LIBRARY hashkit REQUIRED)
find_path(ASIO_INCLUDE_DIR asio.hpp REQUIRED)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)
pkg_check_modules(cares REQUIRED IMPORTED_TARGET libcares)

# Library headers are then read once a folder instead of once a file, which halves the time. A file
# that defines a macro stays alone, and so does one with a namespace alias, which clang-tidy checks
# only in a main file. The warning is about the joining, not about the code.
function(join_folders target)
  if(NOT KEYWAY_JOIN_FOLDERS)
    return()
  endif()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP
    UNITY_BUILD_CODE_BEFORE_INCLUDE "// NOLINTNEXTLINE(bugprone-suspicious-include)")
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  get_target_property(sources ${target} SOURCES)
  foreach(file IN LISTS sources)
    file(STRINGS ${file} reasons REGEX "^#define |^ *namespace [a-z0-9_]+ =")
    if(NOT reasons)
      cmake_path(RELATIVE_PATH file BASE_DIRECTORY ${PROJECT_SOURCE_DIR} OUTPUT_VARIABLE path)
      cmake_path(GET path PARENT_PATH folder)
      string(MAKE_C_IDENTIFIER ${folder} group)
      set_source_files_properties(${file} TARGET_DIRECTORY ${target} PROPERTIES UNITY_GROUP ${group})
    endif()
  endforeach()
endfunction()

# Gives the files of some folders options of their own. CMake chooses the name of a joined file.
function(compile_folders target options)
  foreach(folder IN LISTS ARGN)
    file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${folder}/*.cpp)
    if(KEYWAY_JOIN_FOLDERS)
      string(MAKE_C_IDENTIFIER ${folder} group)
      set(sources ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/${target}.dir/Unity/unity_${group}_cxx.cxx)
    endif()
    set_property(SOURCE ${sources} APPEND PROPERTY COMPILE_OPTIONS ${options})
  endforeach()
endfunction()

# One library a layer. Each may use only those above it in this file.
function(keyway_layer name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${name}/*.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(keyway_${name} STATIC ${sources})
  target_include_directories(keyway_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  join_folders(keyway_${name})
endfunction()

keyway_layer(common)
target_link_libraries(keyway_common PUBLIC Threads::Threads PkgConfig::xxhash)

keyway_layer(routing)
target_link_libraries(keyway_routing PUBLIC keyway_common
                      PRIVATE nlohmann_json::nlohmann_json OpenSSL::Crypto ZLIB::ZLIB yaml-cpp
                              ${HASHKIT_LIBRARY})

keyway_layer(proxy)
target_include_directories(keyway_proxy SYSTEM PRIVATE ${ASIO_INCLUDE_DIR})
# Asio finds aligned_alloc only after a standard header, so files would differ on how it allocates.
target_compile_definitions(keyway_proxy PRIVATE ASIO_NO_DEPRECATED ASIO_SEPARATE_COMPILATION
                           ASIO_HAS_STD_ALIGNED_ALLOC KEYWAY_VERSION="${PROJECT_VERSION}")
target_link_libraries(keyway_proxy PUBLIC keyway_routing
                      PRIVATE spdlog::spdlog CLI11::CLI11 nlohmann_json::nlohmann_json OpenSSL::SSL
                              PkgConfig::cares Boost::headers)
include(proxy/admin/admin.cmake)

# These do little or nothing for each request, and their code is a part of every sidecar's memory.
compile_folders(keyway_routing $<$<CONFIG:Release>:-Os>
                routing routing/config routing/import routing/inspection)
compile_folders(keyway_proxy $<$<CONFIG:Release>:-Os> proxy/admin proxy/cli proxy/control
                proxy/insight proxy/runtime proxy/sharing proxy/stats proxy/top proxy/upgrade
                proxy/worker)

add_executable(keyway proxy/main.cpp)
target_link_libraries(keyway PRIVATE keyway_proxy)

include(deploy/package/package.cmake)

if(KEYWAY_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
