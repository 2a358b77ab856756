forkline_sources += files('epoll_driver.cpp', 'kernel.cpp', 'service.cpp', 'spawn.cpp')

if uring_dep.found()
  forkline_sources += files('uring.cpp', 'uring_driver.cpp')
  forkline_deps += uring_dep
endif
