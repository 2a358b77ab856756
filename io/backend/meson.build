forkline_sources += files(
  'epoll_driver.cpp',
  'file_calls.cpp',
  'kernel.cpp',
  'kernel_paths.cpp',
  'kernel_processes.cpp',
  'replace_file.cpp',
  'service.cpp',
  'shared_calls.cpp',
  'spawn.cpp',
)

if uring_dep.found()
  forkline_sources += files('uring.cpp')
  forkline_deps += uring_dep
endif
