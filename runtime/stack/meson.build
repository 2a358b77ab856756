forkline_sources += files('guarded_stack.cpp', 'overflow_notice.cpp', 'stack_operation.cpp',
  'stack_switch.cpp',
)

if context_dep.found()
  # Meson gives the path of Boost's shared library, and pkg-config would pass that even to a fully
  # static program. So it is linked by name where that works.
  if cpp.has_link_argument('-lboost_context')
    forkline_deps += declare_dependency(
      dependencies: context_dep.partial_dependency(compile_args: true, includes: true),
      link_args: '-lboost_context',
    )
  else
    forkline_deps += context_dep
  endif
  forkline_sources += files('registers_boost.cpp')
else
  forkline_sources += files('registers_libc.cpp')
endif
