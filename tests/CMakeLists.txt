find_package(doctest REQUIRED)

add_library(keyway_test_main OBJECT unit/main.cpp)
target_link_libraries(keyway_test_main PUBLIC doctest::doctest)
target_compile_definitions(keyway_test_main PUBLIC DOCTEST_CONFIG_SUPER_FAST_ASSERTS
                           KEYWAY_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

foreach(layer common routing proxy)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS unit/${layer}/*.cpp)
  add_executable(${layer}_tests ${sources})
  target_link_libraries(${layer}_tests PRIVATE keyway_test_main keyway_${layer})
  # Test bodies are long and run once: optimising them costs more time than it saves.
  target_compile_options(${layer}_tests PRIVATE -O0)
  add_test(NAME ${layer} COMMAND ${layer}_tests)
endforeach()
