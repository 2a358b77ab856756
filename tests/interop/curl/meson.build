nginx = find_program('nginx', '/usr/sbin/nginx', required: get_option('curl').enabled())
if not nginx.found()
  warning('The tests of the libcurl bridge are left out, because they need nginx (Debian: nginx-light).')
  subdir_done()
endif

curl_tests = executable('curl_tests', 'curl_test.cpp',
  dependencies: [plain_test_dep, curl_dep],
  export_dynamic: true,  # It replaces getaddrinfo().
  override_options: ['optimization=0'],
)
curl_fetch = get_option('examples') ? [example_programs['curl_fetch']] : []
test('curl', curl_tests,
  env: curl_fetch.length() > 0 ? {'CURL_FETCH': curl_fetch[0].full_path()} : {},
  depends: curl_fetch,
  timeout: test_timeout,
)
