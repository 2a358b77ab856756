forkline_sources += files('network.cpp')
