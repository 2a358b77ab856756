// The system calls that the bare server and the client share. Descriptors stay open until exit.
#pragma once

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstdint>
#include <system_error>

namespace bench {

template <class T>
T checked(T returned, const char* call) {
  if (returned < 0) throw std::system_error(errno, std::system_category(), call);
  return returned;
}

inline sockaddr_in loopback(std::uint16_t port) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_port = htons(port);
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  return address;
}

inline void set_no_delay(int socket) {
  const int on = 1;
  checked(setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on), "TCP_NODELAY");
}

inline void watch(int poller, int socket, std::uint64_t key) {
  epoll_event interest{EPOLLIN, {.u64 = key}};
  checked(epoll_ctl(poller, EPOLL_CTL_ADD, socket, &interest), "epoll_ctl");
}

}  // namespace bench
