simulation_tests = executable('simulation_tests',
  'simulate_test.cpp',
  dependencies: test_dep,
)
test('simulation', simulation_tests, timeout: test_timeout)

# It exits 0 only if a seed fails, fails again each time, and none fails after the repair.
test('find_a_race', example_programs['find_a_race'],
  workdir: meson.current_build_dir(),
  timeout: test_timeout,
)
