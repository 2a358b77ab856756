project('forkline', 'cpp',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.0.0',
  default_options: [
    'cpp_std=c++20',
    'buildtype=release',
    'default_library=static',
    'warning_level=3',
  ],
)

if host_machine.system() != 'linux'
  error('forkline runs on Linux only')
endif

cpp = meson.get_compiler('cpp')
top_level = not meson.is_subproject()

threads_dep = dependency('threads')
uring_dep = dependency('liburing', version: '>=2.3', required: get_option('io_uring'))
context_dep = dependency('boost', modules: ['context'], required: get_option('fibers'))
openssl_dep = dependency('openssl', version: '>=3.0', required: get_option('tls'))
subdir('include/forkline/interop')

# <forkline/...> is public. Private headers are named from the root: "runtime/time/wheel.hpp".
public_includes = include_directories('include', is_system: not top_level)
private_includes = include_directories('.')

# Each directory adds its sources, and the libraries that only those sources use.
forkline_sources = []
forkline_deps = []
subdir('include/forkline')
subdir('runtime')
subdir('io')

# CI saves time by compiling files together: see "United builds" in docs/contributing.md.
unite = get_option('unite')
uniter = [files('tools/unite.py'), '@OUTPUT@', '@INPUT@']

library_sources = forkline_sources
if get_option('unite_library')
  folders = {}
  foreach source : forkline_sources
    name = import('fs').parent(source).underscorify() + '.cpp'
    folders += {name: [folders.get(name, []), source]}
  endforeach
  library_sources = []
  foreach name, sources : folders
    library_sources += custom_target(input: sources, output: name, command: [uniter, '--plain'])
  endforeach
endif

# ccache does not keep what was compiled with a precompiled header, and saves more than one does.
precompile = not cpp.cmd_array()[0].endswith('ccache')

forkline_lib = library('forkline', library_sources,
  cpp_pch: precompile ? 'runtime/precompiled.hpp' : [],
  include_directories: [public_includes, private_includes],
  dependencies: [threads_dep, forkline_deps],
  cpp_args: cpp.get_supported_arguments('-fno-semantic-interposition',
    '-fpch-instantiate-templates'),
  # Detached threads and signal handlers may still run its code after a plug-in's dlclose().
  link_args: '-Wl,-z,nodelete',
  override_options: top_level ? [] : ['warning_level=0', 'werror=false'],
  version: meson.project_version(),
  # A parent that links the static library has nothing of forkline's to install.
  install: top_level or get_option('default_library') != 'static',
)

forkline_dep = declare_dependency(
  link_with: forkline_lib,
  include_directories: public_includes,
  dependencies: threads_dep,
  variables: {'check_coroutines': meson.current_source_dir() / 'tools/check-coroutines'},
)
meson.override_dependency('forkline', forkline_dep)

if top_level
  install_subdir('include/forkline',
    install_dir: get_option('includedir'),
    exclude_files: ['meson.build', 'interop/meson.build', 'config.hpp.in'],
  )
  import('pkgconfig').generate(forkline_lib,
    description: 'A C++20 coroutine runtime for Linux servers',
    libraries: threads_dep,
    variables: {'check_coroutines': '${bindir}/forkline-check-coroutines'},
  )
  install_data('tools/check-coroutines',
    rename: 'forkline-check-coroutines',
    install_dir: get_option('bindir'),
    install_mode: 'rwxr-xr-x',
  )
  install_data('tools/gdb/forkline.py', install_dir: get_option('datadir') / 'forkline/gdb')
  subdir('tools/cmake')

  # Examples come first, because tests run them.
  foreach directory, option : {'examples': 'examples', 'bench': 'benchmarks', 'tests': 'tests'}
    if get_option(option)
      subdir(directory)
    endif
  endforeach
endif

summary({'io_uring': uring_dep.found(), 'fibers': context_dep.found(), 'tls': openssl_dep.found()},
  section: 'Features', bool_yn: true)
summary(bridges, section: 'Bridges', bool_yn: true)
