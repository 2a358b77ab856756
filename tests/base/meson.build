base_tests = executable('base_tests',
  'error_sink_test.cpp',
  'intrusive_list_test.cpp',
  'signal_table_test.cpp',
  'topology_test.cpp',
  'values_test.cpp',
  'work_deque_test.cpp',
  can_replace_new ? ['frame_cache_test.cpp', allocator_source] : [],
  dependencies: test_dep,
)
test('base', base_tests, timeout: test_timeout)
