add_library(terrace_simulator STATIC)
terrace_sources(terrace_simulator simulator)
target_link_libraries(terrace_simulator PUBLIC terrace_test_support)

add_executable(fault-sim main.cpp)
target_link_libraries(fault-sim PRIVATE terrace_simulator)

terrace_test(fault_tests tests terrace_simulator)
file(ARCHIVE_EXTRACT INPUT ${PROJECT_SOURCE_DIR}/tests/fixtures/format-1.tar.xz
     DESTINATION ${CMAKE_CURRENT_BINARY_DIR}/format-1)
target_compile_definitions(fault_tests PRIVATE FORMAT_1_FIXTURE="${CMAKE_CURRENT_BINARY_DIR}/format-1")
add_test(NAME threaded_faults COMMAND fault_tests "[threads]")
set_tests_properties(threaded_faults PROPERTIES LABELS threaded TIMEOUT 900)
# These repeat one piece of work hundreds of times, which takes minutes under ASan. So they have no label.
add_test(NAME fault_bulk COMMAND fault_tests "[bulk]")
set_tests_properties(fault_bulk PROPERTIES TIMEOUT 900)

# The short run is repeated under the sanitizers.
add_test(NAME fault_sim_short COMMAND fault-sim 1 400)
add_test(NAME fault_sim COMMAND fault-sim 1000 6000)
set_tests_properties(fault_sim_short PROPERTIES LABELS in-process)
set_tests_properties(fault_sim_short fault_sim PROPERTIES TIMEOUT 1200)
