algorithm_tests = executable('algorithm_tests',
  'algorithm_test.cpp',
  dependencies: test_dep,
)
test('algorithm', algorithm_tests, timeout: test_timeout)
