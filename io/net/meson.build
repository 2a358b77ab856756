forkline_sources += files(
  'address.cpp',
  'resolve.cpp',
  'serve.cpp',
  'socket.cpp',
  'tcp.cpp',
  'tcp_connect.cpp',
  'udp.cpp',
  'unix_socket.cpp',
)
