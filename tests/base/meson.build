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

# As C++23, which has std::expected. Meson 1.0 does not know that value of cpp_std.
result_tests = executable('result_tests', 'result_test.cpp',
  cpp_args: cpp.get_supported_arguments('-std=c++2b'),
  dependencies: plain_test_dep,
  override_options: ['optimization=0'],
)
test('result', result_tests, timeout: test_timeout)
