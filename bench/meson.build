# The C++ programs that tools/bench runs. It reports a peer that is not built here as missing.
bench_dep = declare_dependency(include_directories: private_includes, dependencies: threads_dep)

tls_servers = openssl_dep.found() ? ['forkline/tls_servers.cpp'] : []
tls_client = openssl_dep.found() ? ['bare/tls_client.cpp'] : []

sources = files(
  'forkline/algorithms.cpp',
  'forkline/compute.cpp',
  'forkline/computing_server.cpp',
  'forkline/files.cpp',
  'forkline/fork_join.cpp',
  'forkline/latency.cpp',
  'forkline/main.cpp',
  'forkline/overlap.cpp',
  'forkline/overload.cpp',
  'forkline/servers.cpp',
  'forkline/shares.cpp',
  'forkline/simulation.cpp',
  'forkline/tasks.cpp',
  'forkline/timeouts.cpp',
  tls_servers,
)

bench_programs = [
  executable('forkline-bench',
    unite ? custom_target(input: sources, output: 'united.cpp', command: [uniter, '--plain']) : sources,
    dependencies: [bench_dep, forkline_dep],
  ),
  executable('bare-bench', 'bare/main.cpp', dependencies: bench_dep),
  executable('serial-bench', 'serial/main.cpp', dependencies: bench_dep),
  executable('client',
    'bare/client.cpp',
    'bare/computing_client.cpp',
    'bare/transfer_clients.cpp',
    tls_client,
    # It links nothing of forkline, and reads only its config.hpp.
    dependencies: [bench_dep, openssl_dep, forkline_dep.partial_dependency(includes: true)],
  ),
]
checked_programs = ['forkline', 'bare', 'serial']
subdir('counts')

tbb_dep = dependency('tbb', version: '>=2021', required: false, include_type: 'system')
if tbb_dep.found()
  bench_programs += executable('tbb-bench', 'tbb/main.cpp', dependencies: [bench_dep, tbb_dep])
  checked_programs += 'tbb'
endif

# Slow to compile, so it is built only on request.
boost_dep = dependency('boost', version: '>=1.74', required: false, include_type: 'system')
if boost_dep.found()
  executable('asio-bench', 'asio/main.cpp',
    dependencies: [bench_dep, boost_dep],
    build_by_default: false,
  )
endif

# Each of these holds both contenders, and starts its own server. They too are built on request.
foreach name, library : {'asio': boost_asio_dep, 'curl': curl_dep, 'postgres': libpq_dep}
  if library.found()
    executable('bridge-' + name + '-bench', 'bridges' / name + '.cpp',
      cpp_args: '-DPOSTGRES_SERVER_SCRIPT="@0@/tests/interop/postgres/server"'.format(
        meson.project_source_root()),
      dependencies: [bench_dep, forkline_dep, library],
      build_by_default: false,
    )
  endif
endforeach

test('benchmarks', find_program('../tools/bench'),
  args: ['--tiny', '--built', meson.project_build_root(), '--only', ','.join(checked_programs)],
  depends: bench_programs,
  suite: 'slow',
  timeout: 300,
)
