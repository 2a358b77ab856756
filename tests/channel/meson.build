sources = files(
  'batch_and_blocking_test.cpp',
  'channel_await_test.cpp',
  'channel_test.cpp',
  'exactly_once_test.cpp',
  'select_race_test.cpp',
  'select_test.cpp',
)
channel_tests = executable('channel_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  can_replace_new ? ['allocation_test.cpp', allocator_source] : [],
  dependencies: test_dep,
)
test('channel', channel_tests, args: '--test-suite-exclude=million', timeout: test_timeout)
test('channel_million', channel_tests,
  args: '--test-suite=million',
  suite: 'slow',
  timeout: test_timeout,
)

if get_option('examples')
  test('pipeline', example_programs['pipeline'],
    workdir: meson.current_build_dir(),
    timeout: test_timeout,
  )
endif
