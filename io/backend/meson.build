forkline_sources += files('epoll_driver.cpp', 'service.cpp')

if uring_dep.found()
  forkline_sources += files('uring.cpp', 'uring_driver.cpp')
  forkline_deps += uring_dep
endif
