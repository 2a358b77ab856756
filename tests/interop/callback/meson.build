callback_tests = executable('callback_tests', 'callback_test.cpp', dependencies: test_dep)
test('callback', callback_tests, timeout: test_timeout)

# ThreadSanitizer does not know of the threads that the C library starts for POSIX AIO.
if get_option('examples') and get_option('b_sanitize') != 'thread'
  test('callback_bridge', prints,
    args: [files('callback_bridge.expected'), example_programs['callback_bridge']],
    timeout: test_timeout,
  )
endif
