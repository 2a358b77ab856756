io_matrix_tests = executable('io_matrix_tests',
  'cell.cpp',
  'events.cpp',
  'matrix_test.cpp',
  'observer.cpp',
  'operations.cpp',
  'rival_test.cpp',
  'specimen.cpp',
  dependencies: plain_test_dep,
  link_whole: io_support_lib,
  # g++ takes the files of a unity build for headers, where a lambda's type would be suspect.
  cpp_args: cpp.get_supported_arguments('-Wno-subobject-linkage'),
  override_options: ['optimization=0', 'unity=on', 'unity_size=16'],
)
foreach backend : io_backends
  test('io_matrix_' + backend, io_matrix_tests,
    env: {'FORKLINE_BACKEND': backend},
    timeout: test_timeout,
  )
endforeach
