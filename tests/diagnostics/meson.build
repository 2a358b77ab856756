sources = files(
  'dump_test.cpp',
  'groups_test.cpp',
  'metrics_test.cpp',
  'tree_walk_test.cpp',
  'wait_details_test.cpp',
)
diagnostics_tests = executable('diagnostics_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  dependencies: test_dep,
)
test('diagnostics', diagnostics_tests, timeout: test_timeout)

debug_types = static_library('debug_types', 'debug_types.cpp',
  cpp_args: cpp.get_id() == 'gcc' ? '-femit-class-debug-always' : '-fstandalone-debug',
  include_directories: [public_includes, private_includes],
  override_options: ['optimization=0', 'debug=true'],
  build_by_default: false,
)
# This is optimised in every build, because dumps of optimised code are hardest and most needed.
diagnostics_subject = executable('subject', 'subject.cpp',
  include_directories: private_includes,
  link_whole: debug_types,
  dependencies: forkline_dep,
  override_options: ['optimization=2', 'debug=true'],
  build_by_default: false,
)
crash_subject = executable('crash_subject', 'crash_subject.cpp',
  link_whole: debug_types,
  dependencies: forkline_dep,
  override_options: ['optimization=2', 'debug=true'],
  build_by_default: false,
)
subjects = {'trace': diagnostics_subject, 'promtool': diagnostics_subject}
# gdb cannot start a program of another architecture.
if not meson.is_cross_build()
  subjects += {'gdb': diagnostics_subject, 'crash': crash_subject}
endif
foreach check, subject : subjects
  test('diagnostics-' + check, find_program('check_outputs.py'),
    args: [check, subject],
    suite: 'slow',
    timeout: test_timeout,
  )
endforeach
