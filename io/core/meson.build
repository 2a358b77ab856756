forkline_sources += files('descriptor.cpp', 'handle.cpp', 'io_operation.cpp', 'thread_call.cpp')
