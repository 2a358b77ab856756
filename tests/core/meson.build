core_tests = executable('core_tests',
  'cancellation_test.cpp',
  'compiler_test.cpp',
  'fork_join_test.cpp',
  'future_test.cpp',
  'pace_test.cpp',
  'random_tree_test.cpp',
  'reassignment_test.cpp',
  'runtime_test.cpp',
  'scheduler_test.cpp',
  'scope_test.cpp',
  'task_test.cpp',
  'time_test.cpp',
  can_replace_new ? ['faults_test.cpp', allocator_source] : [],
  dependencies: [test_dep, cpp.find_library('dl', required: false)],
)
test('core', core_tests, timeout: test_timeout)

if cpp.get_id() == 'gcc' and cpp.version().version_compare('<14')
  test('refuses_closures', find_program('refuses_closures'),
    args: [
      cpp.cmd_array()[-1],
      '-I' + meson.project_source_root() / 'include',
      '-I' + meson.project_build_root() / 'include',
    ],
    suite: 'slow',
    timeout: test_timeout,
  )
endif

if get_option('examples')
  foreach name : ['parallel_sum', 'timeouts']
    test(name, find_program('../pool/prints'),
      args: [files(name + '.expected'), example_programs[name]],
      timeout: test_timeout,
    )
  endforeach
endif
