terrace_test(pool_tests . terrace_test_support)
# The longest starts first.
set_tests_properties(pool_tests PROPERTIES COST 100)
add_test(NAME threaded_pool COMMAND pool_tests "[threads]")
set_tests_properties(threaded_pool PROPERTIES LABELS threaded TIMEOUT 900)
# These fill whole pools again and again, which takes minutes under ASan. So they have no label.
add_test(NAME pool_bulk COMMAND pool_tests "[bulk]")
set_tests_properties(pool_bulk PROPERTIES TIMEOUT 900)
