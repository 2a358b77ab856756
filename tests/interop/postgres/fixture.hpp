// What the cases of the PostgreSQL bridge share: one server, and ways to watch and pause it.
#pragma once

#include <forkline/interop/postgres.hpp>

#include <csignal>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <string>
#include <utility>

#include "tests/interop/postgres/server.hpp"
#include "tests/support/task_cases.hpp"

#define SERVER_CASE(name) COROUTINE_CASE(name, with_server, DOCTEST_ANONYMOUS(server_case_))
#define ONE_WORKER_SERVER_CASE(name) \
  COROUTINE_CASE(name, with_server_on_one_worker, DOCTEST_ANONYMOUS(server_case_))

namespace forkline::testing {

/// The first call starts it, so make that call before there is a runtime.
inline postgres_server& server() {
  static postgres_server the_server;
  return the_server;
}

inline void with_server(task<> (*body)()) {
  server();
  on_each_size(body);
}

inline void with_server_on_one_worker(task<> (*body)()) {
  server();
  on_one_worker(body);
}

/// By default, a cancellation waits for as long as the server takes.
inline task<postgres_connection> open_connection(duration cancel_timeout = forever) {
  const postgres_options options{.cancel_timeout = cancel_timeout};
  co_return (co_await postgres_connection::connect(server().conninfo(), options)).value();
}

/// Returns the first value, "NULL", "" without rows, or else the SQLSTATE or the error's message.
inline std::string text_of(const postgres_result<postgres_rows>& reply) {
  if (!reply) {
    const postgres_error& error = reply.error();
    return error.sqlstate().empty() ? error.message() : std::string(error.sqlstate());
  }
  if (PQntuples(reply->get()) == 0) return "";
  return PQgetisnull(reply->get(), 0, 0) != 0 ? "NULL" : PQgetvalue(reply->get(), 0, 0);
}

inline task<std::string> text_of(task<postgres_result<postgres_rows>> query) {
  co_return text_of(co_await query);
}

inline task<> expect(postgres_connection& db, std::string sql, std::string expected = "") {
  const std::string found = co_await text_of(db.query(sql));
  CHECK_MESSAGE(found == expected, sql);
}

inline task<> pause_briefly() { co_await sleep_for(std::chrono::milliseconds(1)); }

inline pid_t pid_of(const postgres_connection& db) { return PQbackendPID(db.native_handle()); }

/// Waits until the session `pid` waits for `event`, or with "", until it has ended.
inline task<> until_session(pid_t pid, std::string event) {
  postgres_connection observer = co_await open_connection();
  for (;;) {
    const std::string found = co_await text_of(
        observer.query("SELECT wait_event FROM pg_stat_activity WHERE pid = $1", pid));
    if (found == event) co_return;
    co_await pause_briefly();
  }
}

/// This touches no descriptor, so another thread may open or close one meanwhile.
inline std::size_t open_sockets() {
  std::size_t count = 0;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code is_gone;
    if (std::filesystem::read_symlink(entry, is_gone).native().starts_with("socket:")) ++count;
  }
  return count;
}

/// Returns what follows `field` in the kernel's status of a process.
inline std::string status_of(pid_t pid, const std::string& field) {
  std::ifstream status("/proc/" + std::to_string(pid) + "/status");
  std::string word;
  while (status >> word && word != field) {
  }
  status >> word;
  return word;
}

/// Keeps one process of the server from running.
class paused {
public:
  explicit paused(pid_t pid) : pid_(pid) {
    REQUIRE(pid > 0);
    ::kill(pid, SIGSTOP);
    block_until([pid] { return status_of(pid, "State:") == "T"; });
  }
  paused(const paused&) = delete;
  paused& operator=(const paused&) = delete;
  ~paused() { resume(); }

  void resume() const { ::kill(pid_, SIGCONT); }
  /// The server passes a cancel request on to a session as SIGINT.
  [[nodiscard]] bool has_cancel_request() const {
    return (std::stoull(status_of(pid_, "ShdPnd:"), nullptr, 16) >> (SIGINT - 1) & 1U) != 0;
  }

private:
  pid_t pid_;
};

}  // namespace forkline::testing
