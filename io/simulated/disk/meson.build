forkline_sources += files('disk.cpp')
