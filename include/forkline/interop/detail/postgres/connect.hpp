// Opens a connection without blocking a worker.
//
// PQconnectStart() and PQconnectPoll() look up names, read files and hash passwords. So each call
// is a job of the blocking pool, which owns the connection meanwhile and can be abandoned. The
// waits between the calls take no thread. Any call may replace the socket, perhaps with one of the
// same number, so each wait registers it anew.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/interop/detail/postgres/error.hpp>
#include <forkline/io/readiness.hpp>
#include <forkline/propagate.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/task.hpp>
#include <forkline/timeout.hpp>

#include <sys/socket.h>

#include <chrono>
#include <memory>
#include <new>
#include <optional>
#include <sstream>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

namespace forkline::detail::postgres {

struct handshake {
  connection_ptr connection;
  PostgresPollingStatusType status;
};

inline handshake start_handshake(const std::string& conninfo) {
  connection_ptr connection(PQconnectStart(conninfo.c_str()));
  if (!connection) throw std::bad_alloc();
  const bool has_failed = PQstatus(connection.get()) == CONNECTION_BAD;
  return {std::move(connection), has_failed ? PGRES_POLLING_FAILED : PGRES_POLLING_WRITING};
}

inline handshake continue_handshake(connection_ptr connection) {
  const PostgresPollingStatusType status = PQconnectPoll(connection.get());
  return {std::move(connection), status};
}

/// Returns the `connect_timeout`, which only libpq's blocking calls apply, or nothing if it is
/// malformed.
inline std::optional<duration> connect_timeout_of(PGconn* connection) {
  const std::unique_ptr<PQconninfoOption, deleter> options(PQconninfo(connection));
  if (!options) throw std::bad_alloc();
  for (const PQconninfoOption* each = options.get(); each->keyword != nullptr; ++each) {
    if (std::string_view(each->keyword) != "connect_timeout" || each->val == nullptr) continue;
    std::istringstream text(each->val);
    int seconds = 0;
    char excess = 0;
    if (!(text >> seconds) || text >> excess) return std::nullopt;
    if (seconds > 0) return std::chrono::seconds(seconds);
  }
  return duration::max();
}

/// Gives each address that libpq tries the same time to answer.
class address_timer {
public:
  explicit address_timer(duration limit) noexcept : limit_(limit) {}

  [[nodiscard]] duration time_left(const PGconn* connection) {
    std::string address =
        std::string(PQhost(connection)) + ' ' + PQhostaddr(connection) + ' ' + PQport(connection);
    if (address != address_) {
      address_ = std::move(address);
      since_ = now();
    }
    return limit_ - (now() - since_);
  }

private:
  duration limit_;
  std::string address_;
  time_point since_;
};

inline task<postgres_result<connection_ptr>> connect(std::string conninfo) {
  refuse_simulation();
  if (conninfo.find('\0') != std::string::npos) {
    co_return postgres_error(std::make_error_code(std::errc::invalid_argument),
                             "the connection string holds a NUL byte");
  }
  handshake step = co_await or_end(run_abandonable(&start_handshake, std::move(conninfo)));
  const std::optional<duration> limit = connect_timeout_of(step.connection.get());
  if (!limit) {
    co_return postgres_error(postgres_errc::connect_failed,
                             "connect_timeout must be a whole number of seconds");
  }
  address_timer timer(*limit);
  result<> ready;
  while (step.status != PGRES_POLLING_OK && step.status != PGRES_POLLING_FAILED) {
    const int fd = PQsocket(step.connection.get());
    auto wait = step.status == PGRES_POLLING_READING ? wait_readable(fd) : wait_writable(fd);
    ready = co_await or_end(timeout(timer.time_left(step.connection.get()), std::move(wait)));
    if (!ready && ready.error() != errc::timed_out) co_return ready.error();
    // libpq has no call that gives up on an address, but it does so when the socket fails.
    if (!ready) ::shutdown(fd, SHUT_RDWR);
    step = co_await or_end(run_abandonable(&continue_handshake, std::move(step.connection)));
  }
  PGconn* const connection = step.connection.get();
  if (step.status == PGRES_POLLING_OK && PQsetnonblocking(connection, 1) == 0) {
    co_return std::move(step.connection);
  }
  if (!ready) {
    co_return postgres_error(
        ready.error(), std::string("connect_timeout expired for the host ") + PQhost(connection));
  }
  co_return postgres_error(postgres_errc::connect_failed, PQerrorMessage(connection));
}

}  // namespace forkline::detail::postgres
