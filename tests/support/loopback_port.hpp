// A port of loopback on which nothing answers, for the tests of other libraries' clients.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>

namespace forkline::testing {

/// A TCP socket that holds a free port of loopback. It refuses connections until listen().
class loopback_port {
public:
  loopback_port() {
    bound_.sin_family = AF_INET;
    bound_.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t size = sizeof bound_;
    check(::bind(fd_, generic(), size), "bind");
    check(::getsockname(fd_, generic(), &size), "getsockname");
  }
  loopback_port(loopback_port&&) = delete;
  ~loopback_port() {
    if (filler_ != -1) ::close(filler_);
    ::close(fd_);
  }

  /// Lets connections be made, which are then never answered.
  void listen(int backlog) const { check(::listen(fd_, backlog), "listen"); }
  /// Listens with a backlog that is full already, so that the kernel ignores every attempt.
  void ignore_connections() {
    listen(0);
    filler_ = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    check(::connect(filler_, generic(), sizeof bound_), "connect");
  }

  [[nodiscard]] int fd() const noexcept { return fd_; }
  [[nodiscard]] std::string number() const { return std::to_string(ntohs(bound_.sin_port)); }
  [[nodiscard]] std::string address() const { return "127.0.0.1:" + number(); }

private:
  static void check(int status, const char* call) {
    if (status != 0) throw std::system_error(errno, std::system_category(), call);
  }
  [[nodiscard]] sockaddr* generic() noexcept { return reinterpret_cast<sockaddr*>(&bound_); }

  int fd_ = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  int filler_ = -1;
  sockaddr_in bound_{};
};

}  // namespace forkline::testing
