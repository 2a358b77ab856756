# The checker takes the place of ThreadSanitizer's library, and its fibers would confuse the others.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif
if not cpp.has_header('relacy/relacy.hpp')
  warning('The model checks are left out: they need Relacy (Debian: relacy-dev).')
  subdir_done()
endif

model_checker = static_library('model_checker',
  'checker/hooks.cpp',
  'checker/memory.cpp',
  'checker/relacy.cpp',
  cpp_args: '-U_FORTIFY_SOURCE', # It forbids the longjmp between fibers.
  include_directories: private_includes,
  override_options: ['optimization=2', 'unity=off', 'b_lto=false'],
  build_by_default: false,
)

model_args = ['-fsanitize=thread', '-includetests/model/substitutes.hpp']
# g++ gives this for a local type in any file but the main one, and so for all of a unity build.
model_args += cpp.get_supported_arguments('-Wno-subobject-linkage')
model_options = ['optimization=1', 'unity=on', 'unity_size=100', 'b_lto=false']

model_core = static_library('model_core', core_sources, 'doubles.cpp',
  cpp_args: model_args,
  include_directories: [public_includes, private_includes],
  override_options: model_options,
  pic: false,
  build_by_default: false,
)

model_tests = executable('model_tests',
  'callback_test.cpp',
  'cancel_test.cpp',
  'hand_over_test.cpp',
  'idle_set_test.cpp',
  'join_test.cpp',
  'placement_test.cpp',
  'scheduler_test.cpp',
  'select_test.cpp',
  'wait_queue_test.cpp',
  'woken_queue_test.cpp',
  'work_deque_test.cpp',
  cpp_args: [model_args, doctest_args],
  include_directories: [public_includes, private_includes],
  link_with: [model_core, test_support_lib],
  link_whole: model_checker,
  dependencies: threads_dep,
  override_options: model_options,
  build_by_default: false,
)
test('model', model_tests, suite: 'slow', timeout: test_timeout)
