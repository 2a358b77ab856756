forkline_sources += files('process.cpp', 'signal_set.cpp')
