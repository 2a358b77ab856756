forkline_sources += files(
  'host_stack.cpp',
  'ip_socket.cpp',
  'local_stream.cpp',
  'network.cpp',
  'route.cpp',
  'socket.cpp',
  'tcp_connection.cpp',
  'tcp_protocol.cpp',
  'tcp_socket.cpp',
  'udp_socket.cpp',
)
