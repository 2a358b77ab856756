if not get_option('examples')
  subdir_done()
endif

foreach backend : io_backends
  test('echo_server_' + backend, find_program('echo_server_test.py'),
    args: example_programs['echo_server'],
    env: {'FORKLINE_BACKEND': backend},
    suite: 'slow',
    timeout: test_timeout,
  )
endforeach
test('chat_server', find_program('chat_test.py'),
  args: example_programs['chat_server'],
  timeout: test_timeout,
)

simulated_server_tests = executable('simulated_server_tests', 'simulated_test.cpp',
  dependencies: test_dep,
)
test('templates_simulated', simulated_server_tests, timeout: test_timeout)

if 'http_server' not in example_programs
  error('Testing the templates needs Boost (Debian: libboost1.81-dev). Or pass -Dexamples=false.')
endif

python = find_program('python3')
templates = [
  example_programs['http_server'],
  example_programs['kv_server'],
  example_programs['tcp_proxy'],
]
foreach backend : built_backends
  foreach name, suite : {'http': [], 'kv': [], 'proxy': [], 'load': ['slow']}
    test('template_@0@_@1@'.format(name, backend), python,
      args: ['-B', files(name + '_test.py'), '--verbose'],
      depends: templates,
      env: {
        'FORKLINE_BACKEND': backend,
        'EXAMPLES': meson.project_build_root() / 'examples',
        'HAS_TLS': openssl_dep.found().to_string(),
        'SANITIZER': get_option('b_sanitize'),
      },
      suite: suite,
      timeout: test_timeout,
    )
  endforeach
endforeach
