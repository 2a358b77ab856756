service_tests = executable('service_tests',
  'hedger_test.cpp',
  'retrier_test.cpp',
  'single_flight_test.cpp',
  dependencies: test_dep,
)
test('service', service_tests, timeout: test_timeout)
