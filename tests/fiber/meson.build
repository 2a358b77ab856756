if not context_dep.found()
  subdir_done()
endif

fiber_tests = executable('fiber_tests',
  'fiber_test.cpp',
  dependencies: test_dep,
)
test('fiber', fiber_tests, timeout: test_timeout)

if get_option('examples')
  test('fiber_bridge', example_programs['fiber_bridge'],
    workdir: meson.current_build_dir(),
    timeout: test_timeout,
  )
endif
