sources = files(
  'disk_test.cpp',
  'host_test.cpp',
  'network_test.cpp',
)
simulated_tests = executable('simulated_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: io_test_dep,
)
test('simulated', simulated_tests, timeout: test_timeout)
