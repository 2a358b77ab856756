if openssl_dep.found()
  forkline_deps += openssl_dep
  forkline_sources += files(
    'context.cpp',
    'credentials.cpp',
    'engine.cpp',
    'errors.cpp',
    'host.cpp',
    'pem_blocks.cpp',
    'pem_decode.cpp',
    'repeatable.cpp',
    'resumption.cpp',
    'session.cpp',
    'stream.cpp',
  )
endif
