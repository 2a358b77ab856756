# Each name is one file, NAME.cpp. Tests find the program as example_programs[NAME].
example_names = [
  'callback_bridge',
  'chat_server',
  'demo',
  'echo_server',
  'find_a_race',
  'gateway',
  'kv_server',
  'parallel_sum',
  'pipeline',
  'replicated_store',
  'scheduled_jobs',
  'tcp_proxy',
  'thread_pool',
  'timeouts',
  'trace',
]
if context_dep.found()
  example_names += 'fiber_bridge'
endif

example_programs = {}
foreach name : example_names
  example_programs += {name: executable(name, name + '.cpp', dependencies: forkline_dep)}
endforeach

# Its parser is Boost.Beast's, which is header-only.
boost_headers_dep = dependency('boost', version: '>=1.74', required: false)
if boost_headers_dep.found()
  example_programs += {
    'http_server': executable('http_server', 'http_server.cpp',
      dependencies: [forkline_dep, boost_headers_dep],
    ),
  }
endif

# Each of these needs another library, and is left out without it. They only show an API, and Asio
# is slow to optimise.
bridge_examples = {
  'asio_bridge': boost_asio_dep,
  'beast_server': boost_asio_dep,
  'curl_fetch': curl_dep,
  'postgres_pool': libpq_dep,
  'senders_bridge': stdexec_dep,
  'uv_loop': dependency('libuv', required: false),
}
foreach name, library : bridge_examples
  if library.found()
    example_programs += {
      name: executable(name, name + '.cpp',
        dependencies: [forkline_dep, library],
        override_options: ['optimization=0'],
      ),
    }
  endif
endforeach
