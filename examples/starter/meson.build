project('starter', 'cpp',
  default_options: ['cpp_std=c++20', 'buildtype=debugoptimized', 'warning_level=3'],
)

# An installed forkline if there is one, else the one that subprojects/forkline.wrap names.
forkline = dependency('forkline', version: '>=0.1')

executable('server', 'server.cpp', dependencies: forkline)
test('session', executable('session_test', 'session_test.cpp', dependencies: forkline))

# `meson compile -C build check-coroutines` names the expressions that g++ would miscompile.
checker = find_program(forkline.get_variable('check_coroutines', default_value: 'forkline-check-coroutines'),
  required: false,
)
if checker.found()
  run_target('check-coroutines',
    command: [checker, '-p', meson.global_build_root(), files('server.cpp', 'session_test.cpp')],
  )
endif
