forkline_sources += files(
  'disk.cpp',
  'disk_file.cpp',
  'disk_paths.cpp',
  'file_data.cpp',
  'sparse_bytes.cpp',
  'volume.cpp',
)
