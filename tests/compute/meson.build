compute_tests = executable('compute_tests',
  'fork_join_test.cpp',
  'scheduling_test.cpp',
  'stack_test.cpp',
  dependencies: test_dep,
)
test('compute', compute_tests, timeout: test_timeout)
