sources = files(
  'deadline_test.cpp',
  'duration_test.cpp',
  'schedule_test.cpp',
  'time_test.cpp',
  'wheel_test.cpp',
)
time_tests = executable('time_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('time', time_tests, timeout: test_timeout)

if get_option('examples')
  test('scheduled_jobs', prints,
    args: [files('scheduled_jobs.expected'), example_programs['scheduled_jobs']],
    timeout: test_timeout,
  )
endif
