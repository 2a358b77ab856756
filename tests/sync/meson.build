sync_tests = executable('sync_tests',
  'channel_await_test.cpp',
  'channel_test.cpp',
  'exactly_once_test.cpp',
  'lock_test.cpp',
  'signal_test.cpp',
  can_replace_new ? ['allocation_test.cpp', allocator_source] : [],
  dependencies: test_dep,
)
test('sync', sync_tests, args: '--test-suite-exclude=million', timeout: test_timeout)
test('sync_million', sync_tests, args: '--test-suite=million', suite: 'slow', timeout: test_timeout)

if get_option('examples')
  test('pipeline', example_programs['pipeline'], timeout: test_timeout)
endif
