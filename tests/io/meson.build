# Other areas may link this for its loopback helpers. With it, a run under FORKLINE_BACKEND=io_uring
# is reported as skipped where the machine forbids io_uring.
io_support_lib = static_library('io_support', 'support.cpp', dependencies: test_dep, pic: false)
io_test_dep = declare_dependency(link_whole: io_support_lib, dependencies: test_dep)
io_backends = ['io_uring', 'epoll']

sources = files(
  'core/affinity_test.cpp',
  'core/batch_test.cpp',
  'core/cancellation_test.cpp',
  'core/ownership_test.cpp',
  'core/waiters_test.cpp',
  'backend/backend_test.cpp',
  'backend/liveness_test.cpp',
  'net/address_test.cpp',
  'net/socket_test.cpp',
  'net/tcp_test.cpp',
  'net/udp_test.cpp',
  'fs/async_fd_test.cpp',
  'fs/descriptor_test.cpp',
  'fs/file_test.cpp',
  'fs/long_calls_test.cpp',
  'process/process_test.cpp',
)
io_tests = executable('io_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  cpp_args: '-DFORKLINE_TEST_HAS_UBSAN=@0@'.format(get_option('b_sanitize').contains('undefined')),
  dependencies: io_test_dep,
)

# A program of its own, because it replaces functions of the C library.
io_fault_tests = executable('io_fault_tests',
  'backend/fault_test.cpp',
  'net/resolve_test.cpp',
  dependencies: [io_test_dep, dependency('dl')],
  export_dynamic: true, # Else lld hides ours from a shared forkline that asks for a version.
)

foreach backend : io_backends
  chosen = {'FORKLINE_BACKEND': backend}
  test('io_' + backend, io_tests, env: chosen, timeout: test_timeout)
  test('io_faults_' + backend, io_fault_tests, env: chosen, timeout: test_timeout)
endforeach

# For programs that do not link io_support, and so cannot skip themselves in a build without
# io_uring, or under qemu-user, which lacks it.
built_backends = uring_dep.found() and not meson.is_cross_build() ? io_backends : ['epoll']

serve_tests = executable('serve_tests', 'net/serve_test.cpp', dependencies: io_test_dep)
foreach backend : io_backends
  test('serve_' + backend, serve_tests, env: {'FORKLINE_BACKEND': backend}, timeout: test_timeout)
endforeach

sources = files(
  'stream/memory_stream_test.cpp',
  'stream/streams_test.cpp',
)
streams_tests = executable('streams_tests',
  unite ? custom_target(input: sources, output: 'streams.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('streams', streams_tests, timeout: test_timeout)

# A program of its own, because it replaces functions of the C library.
path_tests = executable('path_tests', 'fs/differential_test.cpp', 'fs/paths_test.cpp',
  dependencies: io_test_dep,
  export_dynamic: true,
)
test('paths', path_tests, timeout: test_timeout)

subdir('life')
subdir('matrix')
subdir('tls')
subdir('stream')

# The contract cases (support.hpp) of these programs also run in a simulation.
foreach name, program : {
  'io': io_tests,
  'io_faults': io_fault_tests,
  'paths': path_tests,
  'serve': serve_tests,
  'stream_contract': stream_contract_tests,
}
  test(name + '_simulated', program,
    args: '--test-suite=contract',
    env: {'FORKLINE_TEST_SIMULATED': '1'},
    timeout: test_timeout,
  )
endforeach
