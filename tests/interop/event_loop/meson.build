event_loop_tests = executable('event_loop_tests', 'event_loop_test.cpp',
  dependencies: plain_test_dep,
  override_options: ['optimization=0'],
)
test('event_loop', event_loop_tests, timeout: test_timeout)

if get_option('examples') and 'uv_loop' in example_programs
  test('uv_loop', prints,
    args: [files('uv_loop.expected'), example_programs['uv_loop']],
    timeout: test_timeout,
  )
endif
