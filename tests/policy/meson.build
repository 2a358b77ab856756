# The machine swaps thread-local storage between its fibers, which would confuse a sanitizer.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif
if not context_dep.found()
  warning('The tests of the policy are left out: they need Boost.Context.')
  subdir_done()
endif

policy_args = ['-includetests/policy/substitutes.hpp']
# g++ gives this for a local type in any file but the main one, and so for all of a unity build.
policy_args += cpp.get_supported_arguments('-Wno-subobject-linkage')
policy_options = ['optimization=1', 'unity=on', 'unity_size=100', 'b_lto=false']

policy_core = static_library('policy_core', core_sources,
  '../../runtime/stack/guarded_stack.cpp',
  '../../runtime/stack/registers_boost.cpp',
  '../../runtime/stack/stack_switch.cpp',
  'doubles.cpp',
  'machine/machine.cpp',
  cpp_args: policy_args,
  include_directories: [public_includes, private_includes],
  dependencies: context_dep,
  override_options: policy_options,
  pic: false,
  build_by_default: false,
)

policy_tests = executable('policy_tests',
  'fairness_test.cpp',
  'groups_test.cpp',
  'idleness_test.cpp',
  'locality_test.cpp',
  'machine_test.cpp',
  'monitor_test.cpp',
  'scaling_test.cpp',
  'seeds.cpp',
  'sources.cpp',
  'spinning_test.cpp',
  'timeouts_test.cpp',
  cpp_args: [policy_args, doctest_args],
  include_directories: [public_includes, private_includes],
  link_with: [policy_core, test_support_lib],
  dependencies: [threads_dep, context_dep],
  override_options: policy_options,
  build_by_default: false,
)
test('policy', policy_tests, suite: 'slow', timeout: test_timeout)
