sources = files(
  'compiler_test.cpp',
  'failure_trace_test.cpp',
  'generator_test.cpp',
  'propagate_test.cpp',
  'reassignment_test.cpp',
  'task_test.cpp',
)
await_tests = executable('await_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('await', await_tests, timeout: test_timeout)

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
