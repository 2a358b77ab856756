scheduler_tests = executable('scheduler_tests',
  'cpu_quota_test.cpp',
  'pace_test.cpp',
  'runtime_test.cpp',
  'scheduler_test.cpp',
  can_replace_new ? ['faults_test.cpp', allocator_source] : [],
  dependencies: [test_dep, cpp.find_library('dl', required: false)],
)
test('scheduler', scheduler_tests, timeout: test_timeout)
