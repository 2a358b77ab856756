base_tests = executable('base_tests',
  'intrusive_list_test.cpp',
  'signal_table_test.cpp',
  'values_test.cpp',
  dependencies: test_dep,
)
test('base', base_tests, timeout: test_timeout)
