if not cpp.has_header('doctest/doctest.h')
  error('The tests need doctest (Debian: doctest-dev). Install it, or pass -Dtests=false.')
endif

doctest_args = ['-DDOCTEST_CONFIG_SUPER_FAST_ASSERTS']
# See support/emulation.hpp.
if meson.is_cross_build()
  doctest_args += '-DFORKLINE_TEST_EMULATED'
endif

test_support_lib = static_library('test_support', 'support/main.cpp', 'support/death.cpp',
  'support/throws.cpp',
  cpp_args: doctest_args,
  include_directories: private_includes,
  override_options: ['optimization=0', 'unity=off'],
)

# Meson would precompile a header once for each executable. So one target, compiled like an
# executable, does it for all. They include the stamp, which makes them wait for that target.
precompiled_dep = []
if get_option('b_pch')
  precompiled_lib = static_library('precompiled', 'support/precompiled.cpp',
    cpp_pch: 'support/precompiled.hpp',
    cpp_args: doctest_args,
    include_directories: private_includes,
    dependencies: threads_dep,
    pic: false,
  )
  precompiled_stamp = custom_target(output: 'precompiled_stamp.hpp',
    input: precompiled_lib,
    command: ['touch', '@OUTPUT@'],
  )
  precompiled_dep = declare_dependency(
    compile_args: [
      '-include' + precompiled_lib.full_path() + '.p/precompiled.hpp',
      '-includeprecompiled_stamp.hpp',
    ],
    sources: precompiled_stamp,
  )
endif

# What an area's executable depends on: the library, its private headers and doctest's main.
# One with code-generation flags of its own (-O2, no sanitizer) cannot use the precompiled header,
# and takes plain_test_dep.
plain_test_dep = declare_dependency(
  compile_args: doctest_args,
  include_directories: private_includes,
  link_with: test_support_lib,
  dependencies: forkline_dep,
)
test_dep = declare_dependency(dependencies: [plain_test_dep, precompiled_dep])

# A sanitizer replaces operator new too, so tests that need this are left out of its builds.
can_replace_new = get_option('b_sanitize') == 'none'
allocator_source = files('support/allocator.cpp')

# For a whole executable. The watchdog in support/main.cpp ends a hung case much sooner.
test_timeout = meson.is_cross_build() ? 6000 : 600

# Passes if a program prints exactly what a file holds.
prints = find_program('support/prints')

# A test that is too slow to repeat in every build (a model check, or one that drives other
# programs) says `suite: 'slow'`. CI builds and runs those with optimised g++ only.
#
# `tools/test VARIANT FOLDER` runs the tests whose program, arguments or `workdir` lie in that
# folder. So a test that only runs an example sets `workdir`.

# One folder for each mechanism, from the lowest layer to the highest.
subdir('base')
subdir('await')
subdir('cancel')
subdir('future')
subdir('time')
subdir('combine')
subdir('sync')
subdir('channel')
subdir('scheduler')
subdir('pool')
subdir('algorithm')
subdir('diagnostics')
subdir('simulation')
subdir('service')
subdir('fiber')
subdir('compute')
subdir('io')
subdir('simulated')
subdir('interop')

# Tests of the library as a whole.
subdir('api')
subdir('model')
subdir('policy')
subdir('servers')
subdir('soak')
subdir('fuzz')
