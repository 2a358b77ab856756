forkline_sources += files(
  'any_stream.cpp',
  'buffered_reader.cpp',
  'buffered_writer.cpp',
  'byte_queue.cpp',
  'copy.cpp',
  'memory_stream.cpp',
  'read_all.cpp',
  'write_all.cpp',
)
