future_tests = executable('future_tests',
  'future_test.cpp',
  dependencies: test_dep,
)
test('future', future_tests, timeout: test_timeout)
