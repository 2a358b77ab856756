forkline_sources += files(
  'descriptor.cpp',
  'handle.cpp',
  'io_operation.cpp',
  'system_call.cpp',
  'thread_call.cpp',
)
