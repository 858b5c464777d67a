# The pure code's tests form one unit, because Catch2's header costs more to compile than they do.
terrace_test(algorithm_tests codec terrace_algorithms)
terrace_sources(algorithm_tests base placement policy schedule)
get_target_property(algorithm_test_sources algorithm_tests SOURCES)
set_source_files_properties(${algorithm_test_sources} PROPERTIES UNITY_GROUP algorithms)
