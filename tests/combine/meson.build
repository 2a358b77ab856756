sources = files(
  'for_each_and_first_success_test.cpp',
  'fork_join_test.cpp',
  'late_cancel_test.cpp',
  'race_test.cpp',
  'random_tree_test.cpp',
  'scope_test.cpp',
  'try_test.cpp',
  'wide_join_test.cpp',
)
combine_tests = executable('combine_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('combine', combine_tests, timeout: test_timeout)

if get_option('examples')
  test('parallel_sum', prints,
    args: [files('parallel_sum.expected'), example_programs['parallel_sum']],
    timeout: test_timeout,
  )
endif
