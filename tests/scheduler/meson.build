sources = files(
  'cpu_quota_test.cpp',
  'group_clock_test.cpp',
  'load_test.cpp',
  'monitor_test.cpp',
  'pace_test.cpp',
  'placement_test.cpp',
  'runtime_handle_test.cpp',
  'runtime_test.cpp',
  'scheduler_test.cpp',
  'strand_test.cpp',
  'time_shares_test.cpp',
)
scheduler_tests = executable('scheduler_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  can_replace_new ? ['faults_test.cpp', allocator_source] : [],
  dependencies: [test_dep, cpp.find_library('dl', required: false)],
)
test('scheduler', scheduler_tests, timeout: test_timeout)
