// An nginx on loopback, in a temporary folder, for tests and benchmarks.
#pragma once

#include <arpa/inet.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>

#include "tests/support/loopback_port.hpp"

namespace forkline::testing {

/// One process, which serves what put() or an HTTP PUT has stored. "/slow/NAME" sends NAME at 1 KB
/// a second. It is listening when the constructor returns, and dies with the thread that made it.
///
/// Set CURLOPT_PROXY to "" in a client, so that the environment cannot divert it.
class nginx {
public:
  nginx() {
    std::string pattern = std::filesystem::temp_directory_path() / "forkline-nginx-XXXXXX";
    if (::mkdtemp(pattern.data()) == nullptr) {
      throw std::system_error(errno, std::system_category(), "mkdtemp");
    }
    folder_ = pattern;
    std::filesystem::create_directory(folder_ / "files");
    const int on = 1;  // Lets nginx bind the port too.
    ::setsockopt(port_.fd(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    configure();
    start();
    wait_until_listening();
  }
  nginx(nginx&&) = delete;
  ~nginx() {
    kill();
    std::error_code ignored;
    std::filesystem::remove_all(folder_, ignored);
  }

  [[nodiscard]] std::string url(const std::string& name) const {
    return "http://" + port_.address() + "/" + name;
  }

  void put(const std::string& name, std::string_view content) const {
    std::ofstream(folder_ / "files" / name, std::ios::binary) << content;
  }

  void kill() noexcept {
    if (pid_ <= 0) return;
    ::kill(pid_, SIGKILL);
    while (::waitpid(pid_, nullptr, 0) < 0 && errno == EINTR) {
    }
    pid_ = 0;
  }

private:
  void configure() const {
    std::ofstream(folder_ / "nginx.conf") << R"(
      daemon off; master_process off; pid nginx.pid; error_log stderr crit;
      events { worker_connections 4096; }
      http {
        access_log off; keepalive_requests 1000000000; keepalive_timeout 1h; client_max_body_size 0;
        client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
        uwsgi_temp_path temp; scgi_temp_path temp;
        server {
          root files; dav_methods PUT;
          location /slow/ { alias files/; limit_rate 1k; }
          listen )" << port_.address() << " backlog=4096; } }\n";
  }

  void start() {
    const pid_t parent = ::getpid();
    pid_ = ::fork();
    if (pid_ < 0) throw std::system_error(errno, std::system_category(), "fork");
    if (pid_ > 0) return;
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (::getppid() != parent) ::_exit(1);
    for (const char* program : {"nginx", "/usr/sbin/nginx"}) {
      ::execlp(program, program, "-p", folder_.c_str(), "-c", "nginx.conf", nullptr);
    }
    ::_exit(1);
  }

  /// nginx writes its pid file after it has opened its sockets.
  void wait_until_listening() const {
    while (!std::filesystem::exists(folder_ / "nginx.pid")) {
      if (::waitpid(pid_, nullptr, WNOHANG) != 0) {
        std::filesystem::remove_all(folder_);
        throw std::runtime_error("nginx did not start, or is not installed (Debian: nginx-light)");
      }
      ::usleep(1000);
    }
  }

  loopback_port port_;
  std::filesystem::path folder_;
  pid_t pid_ = 0;
};

}  // namespace forkline::testing
