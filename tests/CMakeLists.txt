find_package(Catch2 REQUIRED)
if(Catch2_VERSION VERSION_GREATER_EQUAL 3)
  add_library(terrace_catch INTERFACE)
  target_link_libraries(terrace_catch INTERFACE Catch2::Catch2WithMain)
else()
  add_library(terrace_catch STATIC catch_main.cpp)
  target_link_libraries(terrace_catch PUBLIC Catch2::Catch2)
  target_compile_options(terrace_catch PRIVATE -O0)
endif()

# One Catch2 program from the files of a folder, run by CTest under the label "in-process".
function(terrace_test name folder)
  add_executable(${name})
  terrace_sources(${name} ${folder})
  target_link_libraries(${name} PRIVATE terrace_catch ${ARGN})
  # Catch2's macros are slow to optimise, and the time is spent in the product.
  target_compile_options(${name} PRIVATE -O0)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES LABELS in-process TIMEOUT 900)
endfunction()

add_subdirectory(support)
add_subdirectory(unit)
add_subdirectory(pool)
