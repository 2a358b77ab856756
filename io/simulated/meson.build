forkline_sources += files(
  'chaos.cpp',
  'machine.cpp',
  'simulated.cpp',
  'standard_stream.cpp',
  'system.cpp',
  'world.cpp',
)
subdir('disk')
subdir('net')
