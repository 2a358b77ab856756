// One task accepts, and only that task touches the server's unsynchronised members. Each connection
// holds a permit from `permits_`, from before it is accepted until its task is destroyed. So the
// semaphore both limits and counts the connections: whoever acquires every permit knows that the
// last connection has ended.
#include <forkline/io/serve.hpp>
#include <forkline/sleep.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_any.hpp>

#include "io/backend/kernel.hpp"

#include <new>

namespace forkline::detail {
namespace {

/// A shortage of descriptors fails every accept for as long as it lasts. Reporting only this often
/// keeps the log short.
constexpr std::chrono::seconds report_period{10};

/// A pause after a failed accept lets connections end and free their memory.
constexpr std::chrono::milliseconds shortage_pause{10};

/// After a stop, at most a full backlog is accepted, so that clients that keep arriving cannot put
/// off the stop.
constexpr int max_late_connections = SOMAXCONN;

/// An accept fails with EINVAL after shutdown() was called on the listener.
bool is_not_listening(std::error_code error) noexcept {
  return error == errc::closed || error == std::errc::invalid_argument;
}

std::size_t checked_limit(std::size_t max_connections) {
  if (max_connections == 0) {
    throw_usage_error("serve() with a max_connections of 0 could accept nobody: give 1 or more");
  }
  return std::min(max_connections, semaphore::max_permits);
}

}  // namespace

server::server(serve_options options)
    : max_connections_(checked_limit(options.max_connections)),
      drain_limit_(options.drain_limit),
      permits_(max_connections_) {}

task<result<serve_summary>> server::run(task<> stop) {
  co_return co_await with_supervisor(
      [&](scope& connections) { return supervise(connections, std::move(stop)); });
}

task<result<serve_summary>> server::supervise(scope& connections, task<> stop) {
  const auto ended = co_await when_any(accept_all(connections), std::move(stop));
  const time_point deadline = now() + drain_limit_;
  stop_.request_stop();

  // Closing the listener would reset the clients in the backlog, which may have sent a request
  // already.
  static_cast<void>(co_await timeout(deadline, accept_backlog(connections)));
  close_listener();

  const auto every_permit = co_await timeout(deadline, permits_.scoped_acquire(max_connections_));
  const std::size_t cut_off = every_permit ? 0 : max_connections_ - permits_.available();
  connections.cancel();

  if (const auto& failure = std::get<0>(ended)) co_return failure->error();
  co_return serve_summary{.accepted = accepted_, .cut_off = cut_off};
}

/// Accepts one connection, or reports why it could not. It fails only if no later call could
/// succeed.
task<result<>> server::accept_next(scope& connections) {
  result<> accepted;
  try {
    semaphore::permit permit = co_await permits_.scoped_acquire();
    accepted = co_await accept_one(connections, std::move(permit));
  } catch (const std::bad_alloc&) {
    accepted = std::make_error_code(std::errc::not_enough_memory);
  }
  if (is_not_listening(accepted.error())) co_return accepted;
  if (accepted) {
    ++accepted_;
  } else {
    report(accepted.error());
    co_await sleep_for(shortage_pause);
  }
  co_return result<>();
}

task<result<>> server::accept_all(scope& connections) {
  result<> listening;
  while (listening) listening = co_await accept_next(connections);
  co_return listening;
}

task<> server::accept_backlog(scope& connections) {
  for (int count = 0; count != max_late_connections; ++count) {
    if (!current_io_system().has_backlog(listening_fd())) break;
    const result<> listening = co_await accept_next(connections);
    if (!listening) break;
  }
}

void server::report(std::error_code error) {
  if (now() < quiet_until_) return;
  quiet_until_ = now() + report_period;
  report_error(*this_worker().current,
               std::make_exception_ptr(std::system_error(error, "serve() cannot accept for now")));
}

}  // namespace forkline::detail
