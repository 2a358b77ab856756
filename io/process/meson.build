forkline_sources += files('child.cpp', 'launch.cpp', 'process.cpp', 'signal_set.cpp')
