simulated_tests = executable('simulated_tests',
  'disk_test.cpp',
  'host_test.cpp',
  'network_test.cpp',
  dependencies: io_test_dep,
)
test('simulated', simulated_tests, timeout: test_timeout)
