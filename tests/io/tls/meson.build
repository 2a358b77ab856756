if not openssl_dep.found()
  subdir_done()
endif

certificates_lib = static_library('test_certificates', 'certificates.cpp',
  dependencies: [plain_test_dep, openssl_dep],
)
sources = files(
  'handshake_test.cpp',
  'pem_test.cpp',
  'resumption_test.cpp',
  'simulated_test.cpp',
  'transfer_test.cpp',
)
tls_tests = executable('tls_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  link_with: certificates_lib,
  dependencies: test_dep,
)
tls_openssl_tests = executable('tls_openssl_tests',
  'openssl_test.cpp',
  link_with: certificates_lib,
  dependencies: test_dep,
)

foreach backend : built_backends
  chosen = {'FORKLINE_BACKEND': backend}
  test('tls_' + backend, tls_tests, env: chosen, timeout: test_timeout)
  test('tls_openssl_' + backend, tls_openssl_tests,
    env: chosen,
    suite: 'slow',
    timeout: test_timeout,
  )
endforeach
