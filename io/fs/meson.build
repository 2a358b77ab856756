forkline_sources += files('file.cpp', 'pipe.cpp', 'readiness.cpp', 'send_file.cpp')
