// A PostgreSQL server of the program's own, for tests and benchmarks. The script `server` beside
// this file runs it, and the macro POSTGRES_SERVER_SCRIPT gives that script's path.
#pragma once

#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

#ifndef POSTGRES_SERVER_SCRIPT
#define POSTGRES_SERVER_SCRIPT "tests/interop/postgres/server"  // From the project's root.
#endif

namespace forkline::testing {

/// The server is running once this is constructed. It ends, and its folder is removed, when this is
/// destroyed or the process dies. Every member blocks.
class postgres_server {
public:
  /// Each setting is like "max_connections=300". This removes the PG* variables from the
  /// environment, so call it while no other thread runs.
  explicit postgres_server(std::vector<std::string> settings = {}) {
    forget_environment();
    std::string script = POSTGRES_SERVER_SCRIPT;
    std::vector<char*> arguments{script.data()};
    for (std::string& each : settings) arguments.push_back(each.data());
    arguments.push_back(nullptr);
    run_script(arguments.data());
    conninfo_ = read_line();
    start();
  }
  postgres_server(const postgres_server&) = delete;
  postgres_server& operator=(const postgres_server&) = delete;
  ~postgres_server() {
    ::close(control_);
    while (::waitpid(script_, nullptr, 0) < 0 && errno == EINTR) {
    }
  }

  [[nodiscard]] const std::string& conninfo() const noexcept { return conninfo_; }
  /// Returns the process that accepts connections and cancel requests.
  [[nodiscard]] pid_t pid() const noexcept { return pid_; }

  void start() { command("start\n"); }
  /// Shuts the server down, which tells its clients so.
  void stop() { command("stop\n"); }
  /// Sends SIGKILL to every process of the server.
  void kill() { command("kill\n"); }

private:
  static void forget_environment() {
    std::vector<std::string> names;
    for (char** each = environ; *each != nullptr; ++each) {
      const std::string_view entry = *each;
      if (entry.starts_with("PG")) names.emplace_back(entry.substr(0, entry.find('=')));
    }
    for (const std::string& name : names)
      ::unsetenv(name.c_str());  // NOLINT(concurrency-mt-unsafe)
  }

  void run_script(char* const* arguments) {
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
      throw std::system_error(errno, std::system_category(), "socketpair");
    }
    control_ = ends[0];
    posix_spawn_file_actions_t actions;
    ::posix_spawn_file_actions_init(&actions);
    ::posix_spawn_file_actions_adddup2(&actions, ends[1], STDIN_FILENO);
    ::posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    const int error = ::posix_spawn(&script_, arguments[0], &actions, nullptr, arguments, environ);
    ::posix_spawn_file_actions_destroy(&actions);
    ::close(ends[1]);
    if (error != 0) throw std::system_error(error, std::system_category(), arguments[0]);
  }

  [[nodiscard]] std::string read_line() const {
    std::string line;
    for (char next = 0;;) {
      const ssize_t got = ::read(control_, &next, 1);
      if (got < 0 && errno == EINTR) continue;
      if (got != 1) throw std::runtime_error("the PostgreSQL server failed: see the output above");
      if (next == '\n') return line;
      line += next;
    }
  }

  void command(std::string_view line) {
    ::send(control_, line.data(), line.size(), MSG_NOSIGNAL);  // A failure shows in the reply.
    pid_ = std::stoi(read_line());
  }

  pid_t script_ = 0;
  pid_t pid_ = 0;
  int control_ = -1;
  std::string conninfo_;
};

}  // namespace forkline::testing
