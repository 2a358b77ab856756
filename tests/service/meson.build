sources = files(
  'concurrency_limiter_test.cpp',
  'hedger_test.cpp',
  'overload_test.cpp',
  'rate_limiter_test.cpp',
  'resource_pool_test.cpp',
  'retrier_test.cpp',
  'single_flight_test.cpp',
)
service_tests = executable('service_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('service', service_tests, timeout: test_timeout)

if get_option('examples')
  test('example_gateway', example_programs['gateway'], workdir: meson.current_source_dir())
endif
