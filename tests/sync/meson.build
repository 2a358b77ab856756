sync_tests = executable('sync_tests',
  'add_permits_test.cpp',
  'completion_queue_test.cpp',
  'lock_test.cpp',
  'signal_test.cpp',
  dependencies: test_dep,
)
test('sync', sync_tests, timeout: test_timeout)
