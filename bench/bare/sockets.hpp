// The system calls that the bare server and the client share.
#pragma once

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <ctime>
#include <optional>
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

inline int connect_to(std::uint64_t port) {
  const int peer = checked(socket(AF_INET, SOCK_STREAM, 0), "socket");
  const linger reset{1, 0};  // Thousands of ports in TIME_WAIT would slow the next run.
  checked(setsockopt(peer, SOL_SOCKET, SO_LINGER, &reset, sizeof reset), "SO_LINGER");
  set_no_delay(peer);
  const sockaddr_in address = loopback(static_cast<std::uint16_t>(port));
  checked(connect(peer, reinterpret_cast<const sockaddr*>(&address), sizeof address), "connect");
  return peer;
}

/// Waits until `poller` has an event, or until `due`. epoll_wait() counts only whole milliseconds.
inline void wait_readable(int poller, std::optional<std::chrono::steady_clock::time_point> due) {
  const auto present = std::chrono::steady_clock::now();
  const auto span = std::max(due.value_or(present), present) - present;
  const auto seconds = std::chrono::floor<std::chrono::seconds>(span);
  const timespec limit{seconds.count(), std::chrono::nanoseconds(span - seconds).count()};
  pollfd any{poller, POLLIN, 0};
  ppoll(&any, 1, due ? &limit : nullptr, nullptr);
}

inline void watch(int poller, int socket, std::uint64_t key, std::uint32_t events = EPOLLIN) {
  epoll_event interest{events, {.u64 = key}};
  checked(epoll_ctl(poller, EPOLL_CTL_ADD, socket, &interest), "epoll_ctl");
}

inline std::chrono::nanoseconds cpu_time_of(std::uint64_t process) {
  clockid_t id = 0;
  if (const int error = clock_getcpuclockid(static_cast<pid_t>(process), &id)) {
    throw std::system_error(error, std::system_category(), "clock_getcpuclockid");
  }
  timespec used{};
  checked(clock_gettime(id, &used), "clock_gettime");
  return std::chrono::seconds(used.tv_sec) + std::chrono::nanoseconds(used.tv_nsec);
}

}  // namespace bench
