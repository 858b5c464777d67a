terrace_test(pool_tests . terrace_test_support)
