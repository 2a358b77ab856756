# These check names and shapes, which no optimiser or sanitizer changes, so CI compiles them once.
api_tests = executable('api_tests',
  'algorithms_test.cpp',
  'async_fd_test.cpp',
  'awaitables_test.cpp',
  'callbacks_test.cpp',
  'calls_test.cpp',
  'composition_test.cpp',
  'compute_test.cpp',
  'context_test.cpp',
  'datagrams_test.cpp',
  'executors_test.cpp',
  'failures_test.cpp',
  'io_test.cpp',
  'limits_test.cpp',
  'paths_and_any_stream_test.cpp',
  'placement_test.cpp',
  'ranges_and_errors_test.cpp',
  'select_test.cpp',
  'simulation_test.cpp',
  'streams_test.cpp',
  'sync_test.cpp',
  'tasks_test.cpp',
  'tls_test.cpp',
  'values_test.cpp',
  dependencies: plain_test_dep,
  # g++ takes the files of a unity build for headers, where a lambda's type would be suspect.
  cpp_args: cpp.get_supported_arguments('-Wno-subobject-linkage'),
  override_options: ['optimization=0', 'unity=on', 'unity_size=16'],
)
test('api', api_tests, suite: 'slow', timeout: test_timeout)

test('api_mistakes', find_program('mistakes_test.py'),
  args: [
    cpp.cmd_array()[-1],
    '-std=c++20',
    '-I' + meson.project_source_root() / 'include',
    '-I' + meson.project_build_root() / 'include',
  ],
  suite: 'slow',
  timeout: test_timeout,
)

# Each bridge has a file of its own, because it needs its library.
bridge_libraries = {
  'asio': boost_asio_dep,
  'curl': curl_dep,
  'postgres': libpq_dep,
  'senders': stdexec_dep,
}
foreach name, library : bridge_libraries
  if library.found()
    test('api_' + name,
      executable('api_@0@_tests'.format(name), name + '_test.cpp',
        dependencies: [plain_test_dep, library],
        override_options: ['optimization=0'],
      ),
      suite: 'slow',
      timeout: test_timeout,
    )
  endif
endforeach
