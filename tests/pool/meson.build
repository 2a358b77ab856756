sources = files(
  'admission_test.cpp',
  'affinity_test.cpp',
  'awaited_test.cpp',
  'carry_locals_test.cpp',
  'life_cycle_test.cpp',
  'queue_test.cpp',
  'simulated_test.cpp',
)
pool_tests = executable('pool_tests',
  unite ? custom_target(input: sources, output: 'united.cpp', command: uniter) : sources,
  can_replace_new ? ['allocation_test.cpp', allocator_source] : [],
  dependencies: test_dep,
)
test('pool', pool_tests, timeout: test_timeout)

if get_option('examples')
  test('thread_pool', prints,
    args: [files('thread_pool.expected'), example_programs['thread_pool']],
    timeout: test_timeout,
  )
endif
