senders_tests = executable('senders_tests', 'as_sender_test.cpp', 'await_sender_test.cpp',
  dependencies: [plain_test_dep, stdexec_dep],
  override_options: ['optimization=0'],
)
test('senders', senders_tests, timeout: test_timeout)

if get_option('examples')
  test('senders_bridge', prints,
    args: [files('senders_bridge.expected'), example_programs['senders_bridge']],
    timeout: test_timeout,
  )
endif
