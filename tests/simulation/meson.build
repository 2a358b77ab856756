sources = files(
  'explore_test.cpp',
  'simulate_test.cpp',
)
simulation_tests = executable('simulation_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  'planted_bugs.cpp',
  dependencies: test_dep,
)
test('simulation', simulation_tests, timeout: test_timeout)

if get_option('examples')
  # It exits 0 only if a seed fails, fails again each time, and none fails after the repair.
  test('find_a_race', example_programs['find_a_race'],
    workdir: meson.current_build_dir(),
    timeout: test_timeout,
  )

  test('replicated_store', find_program('replicated_store_test.py'),
    args: [example_programs['replicated_store'], get_option('optimization') == '3' ? '10000' : '50'],
    timeout: test_timeout,
  )
endif

executable('planted_bugs_report', 'planted_bugs_report.cpp', 'planted_bugs.cpp',
  include_directories: private_includes,
  dependencies: forkline_dep,
)
