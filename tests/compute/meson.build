sources = files(
  'fork_join_test.cpp',
  'scheduling_test.cpp',
  'stack_test.cpp',
)
compute_tests = executable('compute_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('compute', compute_tests, timeout: test_timeout)

earlier_handler = executable('earlier_handler', 'earlier_handler.cpp', dependencies: forkline_dep)
test('earlier_handler', earlier_handler, suite: 'slow', timeout: test_timeout)
