# Asio and Beast are slow to compile, so these programs are never optimised.
unoptimised = ['optimization=0']
sources = files('on_pool_test.cpp', 'use_task_test.cpp')

# The same source tests each kind of Asio. If there are both, the second counts as slow.
flavours = {}
if boost_asio_dep.found()
  flavours += {'boost': {'standalone': 0, 'needs': boost_asio_dep, 'suite': []}}
endif
if has_standalone_asio
  flavours += {
    'standalone': {'standalone': 1, 'needs': [], 'suite': boost_asio_dep.found() ? 'slow' : []},
  }
endif
united = custom_target(input: sources, output: 'united.cpp', command: uniter)
foreach name, flavour : flavours
  test('asio_' + name,
    executable('asio_@0@_tests'.format(name), united,
      cpp_args: '-DFORKLINE_ASIO_STANDALONE=@0@'.format(flavour['standalone']),
      dependencies: [plain_test_dep, flavour['needs']],
      override_options: unoptimised,
    ),
    suite: flavour['suite'],
    timeout: test_timeout,
  )
endforeach

if not boost_asio_dep.found()
  subdir_done()
endif

# Beast passes cancellation on from this version.
if boost_asio_dep.version().version_compare('>=1.81')
  beast_tests = executable('beast_tests', 'beast_test.cpp',
    link_with: openssl_dep.found() ? certificates_lib : [],
    dependencies: [plain_test_dep, boost_asio_dep],
    override_options: unoptimised,
  )
  test('beast', beast_tests, timeout: test_timeout)
endif

if get_option('examples')
  foreach name : ['asio_bridge', 'beast_server']
    test(name, prints,
      args: [files(name + '.expected'), example_programs[name]],
      suite: 'slow',
      timeout: test_timeout,
    )
  endforeach
endif
