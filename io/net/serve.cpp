// Each connection holds a permit from `permits_`, from before it is accepted until its task is
// destroyed. So the semaphore both limits and counts the connections: whoever acquires every permit
// knows that the last connection has ended.
//
// An exact limit needs that one shared count. All else that a connection touches is in one of
// several shards: its scope, the source of its stop event and the count for the summary. Whoever
// accepts uses the shards in turn.
//
// The main task accepts, and is the only one that waits for clients, so a new client wakes one
// task. While it falls behind, it starts helpers, which accept beside it until the backlog is empty
// or the limit is reached. They have all ended before the drain begins.
#include <forkline/io/serve.hpp>
#include <forkline/propagate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_any.hpp>

#include "io/backend/kernel.hpp"

#include <algorithm>
#include <new>

namespace forkline::detail {
namespace {

/// A shortage of descriptors fails every accept for as long as it lasts. Reporting only this often
/// keeps the log short.
constexpr std::chrono::seconds report_period{10};

/// A pause after a failed accept lets connections end and free their memory.
constexpr std::chrono::milliseconds shortage_pause{10};

/// After a stop, at most a full backlog is accepted, so that clients that keep arriving cannot put
/// off the stop. This is Linux's default limit on a backlog; musl's SOMAXCONN is only 128.
constexpr int max_late_connections = 4096;

/// There is a shard for each worker, up to this many.
constexpr std::size_t max_shards = 64;

/// Each accept holds the kernel's lock on the listener for part of its time, so more helpers would
/// only wait for each other.
constexpr std::size_t most_helpers = 7;

/// Looking at the backlog is a system call, so a task does it only once in this many accepts.
constexpr std::size_t accepts_between_looks = 16;

/// How long a helper waits if another task has taken the client that it saw.
constexpr std::chrono::milliseconds helper_patience{1};

std::size_t worker_count() noexcept { return this_worker().owner->worker_count(); }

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

server::server(serve_options options, bool accepts_in_parallel)
    : max_connections_(checked_limit(options.max_connections)),
      drain_limit_(options.drain_limit),
      max_helpers_(accepts_in_parallel ? std::min(worker_count() - 1, most_helpers) : 0),
      shards_(std::min(worker_count(), max_shards)),
      connections_(shards_.size()),
      permits_(max_connections_) {}

task<result<serve_summary>> server::run(task<> stop) {
  result<serve_summary> outcome = serve_summary();
  co_await or_end(connections_.run(supervise(std::move(stop), outcome)));
  co_return outcome;
}

task<> server::supervise(task<> stop, result<serve_summary>& outcome) {
  const auto ended = co_await or_end(when_any(accept_all(), std::move(stop)));
  const time_point deadline = now() + drain_limit_;
  for (shard& each : shards_) each.stop.request_stop();

  // Closing the listener would reset the clients in the backlog, which may have sent a request
  // already.
  static_cast<void>(co_await or_end(timeout(deadline, accept_backlog())));
  close_listener();

  const auto every_permit =
      co_await or_end(timeout(deadline, permits_.scoped_acquire(max_connections_)));
  outcome->cut_off = every_permit ? 0 : max_connections_ - permits_.available();
  connections_.cancel();

  for (const shard& each : shards_) {
    outcome->accepted += each.accepted.load(std::memory_order_relaxed);
  }
  if (const auto& failure = std::get<0>(ended)) outcome = failure->error();
}

/// Accepts one connection into the shard whose turn it is. Throws std::bad_alloc.
task<result<>> server::accept_into(std::size_t turn, semaphore::permit permit) {
  const std::size_t index = turn % shards_.size();
  co_await propagate(accept_one(connections_[index], shards_[index].stop, std::move(permit)));
  shards_[index].accepted.fetch_add(1, std::memory_order_relaxed);
  co_return result<>();
}

/// Accepts one connection for the main task, or reports why it could not. It fails only if no later
/// call could succeed.
task<result<>> server::accept_next() {
  result<> accepted;
  try {
    semaphore::permit permit = co_await or_cancel(permits_.scoped_acquire());
    accepted = co_await or_cancel(accept_into(turn_++, std::move(permit)));
  } catch (const std::bad_alloc&) {
    accepted = std::make_error_code(std::errc::not_enough_memory);
  }
  if (is_not_listening(accepted.error())) co_return accepted;
  if (!accepted) {
    report(accepted.error());
    co_await or_end(sleep_for(shortage_pause));
  }
  co_return result<>();
}

task<result<>> server::accept_all() {
  if (max_helpers_ == 0) return accept_with(nullptr);
  return with_scope([this](scope& helpers) { return accept_with(&helpers); });
}

task<result<>> server::accept_with(scope* helpers) {
  result<> listening;
  while (listening) {
    listening = co_await or_end(accept_next());
    if (helpers != nullptr) recruit_if_behind(*helpers, turn_);
  }
  if (helpers != nullptr) helpers->cancel();
  co_return listening;
}

/// A helper's task. It ends at any failure, and leaves it to the main task to try again.
task<> server::help(scope& helpers, std::size_t turn) {
  result<> accepted;
  try {
    while (accepted && has_backlog()) {
      result<semaphore::permit> permit = permits_.try_acquire();
      if (!permit) break;
      accepted =
          co_await or_cancel(timeout(helper_patience, accept_into(turn++, *std::move(permit))));
      if (accepted) recruit_if_behind(helpers, turn);
    }
  } catch (const std::bad_alloc&) {
    accepted = std::make_error_code(std::errc::not_enough_memory);
  }
  const std::error_code error = accepted.error();
  if (error && error != errc::timed_out && !is_not_listening(error)) report(error);
}

void server::recruit_if_behind(scope& helpers, std::size_t turn) {
  if (turn % accepts_between_looks != 0 || helpers.size() >= max_helpers_) return;
  if (permits_.available() == 0 || !has_backlog()) return;
  try {
    // The helper starts at another shard, so that it does not keep step with the caller.
    helpers.spawn(help(helpers, turn + helpers.size() + 1));
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the caller goes on alone.
  }
}

task<> server::accept_backlog() {
  for (int count = 0; count != max_late_connections && has_backlog(); ++count) {
    const result<> listening = co_await or_end(accept_next());
    if (!listening) break;
  }
}

bool server::has_backlog() const { return current_io_system().has_backlog(listening_fd()); }

void server::report(std::error_code error) {
  time_point quiet_until = quiet_until_.load(std::memory_order_relaxed);
  if (now() < quiet_until || !quiet_until_.compare_exchange_strong(
                                 quiet_until, now() + report_period, std::memory_order_relaxed)) {
    return;
  }
  report_error(*this_worker().current,
               std::make_exception_ptr(std::system_error(error, "serve() cannot accept for now")));
}

}  // namespace forkline::detail
