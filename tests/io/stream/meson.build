stream_contract_tests = executable('stream_contract_tests', 'contract_test.cpp',
  link_with: openssl_dep.found() ? [certificates_lib] : [],
  dependencies: io_test_dep,
)
foreach backend : io_backends
  test('stream_contract_' + backend, stream_contract_tests,
    env: {'FORKLINE_BACKEND': backend},
    timeout: test_timeout,
  )
endforeach
