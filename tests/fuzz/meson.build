# libFuzzer targets. CI runs each briefly; to search for longer, run the program with no arguments.
fuzzer_probe = 'extern "C" int LLVMFuzzerTestOneInput(const char*, unsigned long) { return 0; }'
if not cpp.links(fuzzer_probe, args: '-fsanitize=fuzzer', name: 'libFuzzer')
  subdir_done()
endif
# They parse on one thread, so ThreadSanitizer has nothing to add.
if get_option('b_sanitize').contains('thread')
  subdir_done()
endif

fuzz_args = ['-fsanitize=fuzzer,address,undefined', '-fno-sanitize-recover=undefined']

# Each lists the sources that it exercises, which are compiled again with coverage.
fuzz_targets = {
  'address': {
    'sources': files('../../io/net/address.cpp'),
    'args': ['-runs=50000', '-max_len=96', '-dict=' + meson.current_source_dir() / 'address.dict'],
  },
  'pem': {
    'sources': files('../../io/tls/pem_blocks.cpp'),
    'args': ['-runs=20000', '-max_len=256', '-dict=' + meson.current_source_dir() / 'pem.dict'],
  },
  'read_line': {
    'sources': files('../../io/stream/buffered_reader.cpp', '../../io/stream/byte_queue.cpp'),
    'args': ['-runs=1000', '-max_len=256', '-len_control=0'],
  },
  'resp': {
    'sources': [],
    'args': ['-runs=20000', '-max_len=96', '-dict=' + meson.current_source_dir() / 'resp.dict'],
  },
  'token': {
    'sources': files('../../runtime/search/token.cpp'),
    'args': ['-runs=20000', '-max_len=96', '-dict=' + meson.current_source_dir() / 'token.dict'],
  },
}

foreach name, target : fuzz_targets
  fuzzer = executable(name + '_fuzz', name + '_fuzz.cpp', target['sources'],
    cpp_args: fuzz_args,
    link_args: fuzz_args,
    include_directories: private_includes,
    dependencies: forkline_dep,
    override_options: ['optimization=1', 'b_lundef=false'],
  )
  test('fuzz_' + name, fuzzer, args: ['-seed=1', target['args']], timeout: test_timeout)
endforeach
