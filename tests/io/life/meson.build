# The subject starts itself again, and sets seccomp filters and limits on its memory. qemu-user can
# do none of that.
if meson.is_cross_build()
  subdir_done()
endif

life_subject = executable('life_subject', 'subject.cpp', 'surroundings.cpp',
  include_directories: private_includes,
  dependencies: [forkline_dep, dependency('dl')],
  override_options: ['optimization=0'],
)

if get_option('b_sanitize') != 'none'
  life_build = ['sanitized']
else
  life_plugin = shared_module('life_plugin', 'plugin.cpp',
    dependencies: forkline_dep,
    gnu_symbol_visibility: 'hidden',
    override_options: ['optimization=0'],
  )
  life_build = [get_option('default_library') == 'static' ? 'static' : 'shared', life_plugin]
endif

foreach backend : built_backends
  test('life_' + backend, find_program('life_test.py'),
    args: [life_subject, backend, life_build],
    timeout: test_timeout,
  )
endforeach
