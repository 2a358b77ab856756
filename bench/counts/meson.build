# Two programs with the same workloads, which report counts instead of times.
bench_programs += executable('counts-bench', 'event_tally.cpp', 'main.cpp',
  dependencies: [bench_dep, forkline_dep, dependency('dl')],
)
checked_programs += 'counts'

# The hooks take the place of ThreadSanitizer's library, so no real sanitizer can be linked.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

sharing_options = ['b_lto=false', 'unity=off']
sharing_dep = declare_dependency(
  compile_args: '-fsanitize=thread',
  link_args: '-Wl,--wrap=pthread_mutex_lock,--wrap=pthread_mutex_trylock,--wrap=pthread_mutex_unlock',
  link_with: static_library('sharing_hooks', 'cache_lines.cpp', 'hooks.cpp',
    dependencies: bench_dep,
    override_options: sharing_options,
    build_by_default: false,
  ),
  dependencies: bench_dep,
)

# It compiles the whole library a second time, so it is built only on request.
executable('sharing-bench', 'main.cpp', 'sharing_tally.cpp', forkline_sources,
  include_directories: public_includes,
  dependencies: [sharing_dep, forkline_deps],
  override_options: sharing_options,
  build_by_default: false,
)

test('shared_writes',
  executable('cache_lines_test', 'cache_lines_test.cpp',
    dependencies: sharing_dep,
    override_options: sharing_options,
    build_by_default: false,
  ),
)
