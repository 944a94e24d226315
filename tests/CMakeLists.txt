find_package(doctest REQUIRED)

set(KEYWAY_TEST_SUITE "" CACHE STRING "Build and run only this doctest suite")

add_library(keyway_test_main STATIC unit/main.cpp)
target_link_libraries(keyway_test_main PUBLIC doctest::doctest)
target_compile_definitions(keyway_test_main PUBLIC DOCTEST_CONFIG_SUPER_FAST_ASSERTS
                           KEYWAY_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_compile_options(keyway_test_main PRIVATE -O0)

# Keeps the files of KEYWAY_TEST_SUITE and those without test cases, which support them. The list
# ends up empty if the suite has no file in it.
function(keep_suite list)
  foreach(file IN LISTS ${list})
    file(READ ${file} text)
    if(text MATCHES "(TEST_SUITE|TEST_SUITE_BEGIN|test_suite)\\(\"${KEYWAY_TEST_SUITE}\"")
      list(APPEND members ${file})
    elseif(NOT text MATCHES "TEST_CASE")
      list(APPEND support ${file})
    endif()
  endforeach()
  if(members)
    list(APPEND members ${support})
  endif()
  set(${list} ${members} PARENT_SCOPE)
endfunction()

# GCC warns that ThreadSanitizer ignores Asio's fences. That can add reports, but cannot hide one.
if(KEYWAY_SANITIZE MATCHES "thread" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  target_compile_options(keyway_proxy PRIVATE -Wno-tsan)
endif()

set(programs common routing proxy simulation)
set(layers common routing proxy proxy)
foreach(program layer IN ZIP_LISTS programs layers)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS unit/${program}/*.cpp)
  if(KEYWAY_TEST_SUITE)
    keep_suite(sources)
    set(filter --test-suite=${KEYWAY_TEST_SUITE})
  endif()
  if(NOT sources)
    continue()
  endif()
  add_executable(${program}_tests ${sources})
  target_link_libraries(${program}_tests PRIVATE keyway_${layer} keyway_test_main)
  # Test bodies are long and run once: optimising them costs more time than it saves.
  target_compile_options(${program}_tests PRIVATE -O0)
  join_folders(${program}_tests)
  add_test(NAME ${program} COMMAND ${program}_tests ${filter})
  set_tests_properties(${program} PROPERTIES FAIL_REGULAR_EXPRESSION "test cases: +0 ")
endforeach()

# The simulation is the exception: it runs its few lines millions of times. As a program of its own,
# with `main` linked last, it gets no unoptimised copies of the standard library.
if(NOT KEYWAY_SANITIZE AND TARGET simulation_tests)
  target_compile_options(simulation_tests PRIVATE -O1)
endif()

if(NOT KEYWAY_TEST_SUITE)
  file(GLOB sources CONFIGURE_DEPENDS bench/keyway_load/*.cpp)
  add_executable(keyway_load ${sources})
  target_include_directories(keyway_load PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(keyway_load PRIVATE CLI11::CLI11 OpenSSL::SSL)
  set_source_files_properties(bench/keyway_load/main.cpp PROPERTIES COMPILE_OPTIONS -O0)
  join_folders(keyway_load)
endif()

if(NOT KEYWAY_SANITIZE)
  add_library(count_allocations MODULE allocations/counter.cpp)
  target_include_directories(count_allocations PRIVATE ${PROJECT_SOURCE_DIR})
  set_target_properties(count_allocations PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endif()

add_subdirectory(fuzz)
