sources = files(
  'add_permits_test.cpp',
  'completion_queue_test.cpp',
  'lock_test.cpp',
  'signal_test.cpp',
)
sync_tests = executable('sync_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('sync', sync_tests, timeout: test_timeout)
