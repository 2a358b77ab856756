sources = files(
  'compute_load.cpp',
  'main.cpp',
  'mix.cpp',
  'placed_loads.cpp',
  'sync_loads.cpp',
  'task_loads.cpp',
  'tcp_load.cpp',
)
soak = executable('soak',
  unite ? custom_target(input: sources, output: 'united.cpp', command: [uniter, '--plain']) : sources,
  include_directories: private_includes,
  dependencies: forkline_dep,
)
# The first test uses io_uring where the machine allows it.
test('soak', soak, args: ['--seconds', '2'], timeout: test_timeout)
test('soak_epoll', soak, args: ['--seconds', '2', '--driver', 'epoll'], timeout: test_timeout)
