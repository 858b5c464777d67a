terrace_test(pool_tests . terrace_test_support)
add_test(NAME threaded_pool COMMAND pool_tests "[threads]")
set_tests_properties(threaded_pool PROPERTIES LABELS threaded TIMEOUT 900)
