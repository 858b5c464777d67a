# The pure code's tests form one unit, because Catch2's header costs more to compile than they do.
terrace_test(algorithm_tests codec terrace_algorithms terrace_replay)
terrace_sources(algorithm_tests base placement policy schedule sim)
get_target_property(algorithm_test_sources algorithm_tests SOURCES)
set_source_files_properties(${algorithm_test_sources} PROPERTIES UNITY_GROUP algorithms)

add_test(NAME papers COMMAND terrace-sim papers --short)
add_test(NAME sim_command COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/sim/command_test.sh $<TARGET_FILE:terrace-sim>)
set_tests_properties(papers sim_command PROPERTIES LABELS in-process TIMEOUT 300)

terrace_test(control_tests control terrace_control)
terrace_test(offline_tests offline terrace_test_support)
terrace_test(tree_tests tree terrace_test_support)
terrace_test(daemon_tests fuse terrace_fuse)
terrace_sources(daemon_tests disk)
get_target_property(daemon_test_sources daemon_tests SOURCES)
set_source_files_properties(${daemon_test_sources} PROPERTIES UNITY_GROUP daemon)
add_test(NAME threaded_daemon COMMAND daemon_tests "[threads]")
set_tests_properties(threaded_daemon PROPERTIES LABELS threaded TIMEOUT 900)
