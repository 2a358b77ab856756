if boost_asio_dep.found()
  asio_tests = executable('asio_tests', 'use_task_test.cpp',
    dependencies: [plain_test_dep, boost_asio_dep],
    override_options: ['optimization=0'],
  )
  test('asio', asio_tests, timeout: test_timeout)
endif
