base_tests = executable('base_tests',
  'values_test.cpp',
  dependencies: test_dep,
)
test('base', base_tests, timeout: test_timeout)
