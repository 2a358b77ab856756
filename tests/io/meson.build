# Other areas may link this for its loopback helpers. With it, a run under FORKLINE_BACKEND=io_uring
# is reported as skipped where the machine forbids io_uring.
io_support_lib = static_library('io_support', 'support.cpp', dependencies: test_dep, pic: false)
io_test_dep = declare_dependency(link_whole: io_support_lib, dependencies: test_dep)
io_backends = ['io_uring', 'epoll']

io_tests = executable('io_tests',
  'address_test.cpp',
  'affinity_test.cpp',
  'backend_test.cpp',
  'cancellation_test.cpp',
  'descriptor_test.cpp',
  'file_test.cpp',
  'liveness_test.cpp',
  'ownership_test.cpp',
  'process_test.cpp',
  'socket_test.cpp',
  'tcp_test.cpp',
  cpp_args: '-DFORKLINE_TEST_HAS_UBSAN=@0@'.format(get_option('b_sanitize').contains('undefined')),
  dependencies: io_test_dep,
)

# A program of its own, because it replaces functions of the C library.
io_fault_tests = executable('io_fault_tests',
  'fault_test.cpp',
  'resolve_test.cpp',
  dependencies: [io_test_dep, dependency('dl')],
  export_dynamic: true, # Else lld hides ours from a shared forkline that asks for a version.
)

foreach backend : io_backends
  chosen = {'FORKLINE_BACKEND': backend}
  test('io_' + backend, io_tests, env: chosen, timeout: test_timeout)
  test('io_faults_' + backend, io_fault_tests, env: chosen, timeout: test_timeout)
  if get_option('examples')
    test('echo_server_' + backend, find_program('echo_server_test.py'),
      args: example_programs['echo_server'],
      env: chosen,
      suite: 'slow',
      timeout: test_timeout,
    )
  endif
endforeach
