forkline_sources += files(
  'descriptor.cpp',
  'handle.cpp',
  'io_operation.cpp',
  'path_system.cpp',
  'thread_call.cpp',
)
