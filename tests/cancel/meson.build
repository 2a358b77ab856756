sources = files(
  'cancellation_test.cpp',
  'locals_test.cpp',
  'task_local_and_stop_token_test.cpp',
  'tree_test.cpp',
)
cancel_tests = executable('cancel_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('cancel', cancel_tests, timeout: test_timeout)

if get_option('examples')
  test('timeouts', prints,
    args: [files('timeouts.expected'), example_programs['timeouts']],
    timeout: test_timeout,
  )
endif
