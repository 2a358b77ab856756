postgres_server = find_program('server')
if run_command(postgres_server, '--find', check: false).returncode() != 0
  if get_option('postgres').enabled()
    error('The tests of the PostgreSQL bridge need the server (Debian: postgresql).')
  endif
  warning('No PostgreSQL server is installed (Debian: postgresql), so its bridge is not tested.')
  subdir_done()
endif

# One program, because making a cluster takes longer than all the cases. It runs the example too.
postgres_example = get_option('examples') ? [example_programs['postgres_pool']] : []
postgres_tests = executable('postgres_tests', 'postgres_test.cpp',
  cpp_args: '-DPOSTGRES_SERVER_SCRIPT="@0@"'.format(postgres_server.full_path()),
  dependencies: [plain_test_dep, libpq_dep],
  override_options: ['optimization=0'],
)
test('postgres', postgres_tests,
  env: get_option('examples') ? {'POSTGRES_EXAMPLE': postgres_example[0].full_path()} : {},
  depends: postgres_example,
  timeout: test_timeout,
)
