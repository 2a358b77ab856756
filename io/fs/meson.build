forkline_sources += files('file.cpp', 'paths.cpp', 'pipe.cpp', 'readiness.cpp', 'send_file.cpp')
