// Asks the server to cancel what one connection is running.
//
// A cancel request travels on a connection of its own, and names no statement. So it can miss in
// two ways:
//   - If it comes before the statement has begun, or between two, the server ignores it. So it is
//     repeated until the reply comes.
//   - If it comes late, it hits the next statement. The server acknowledges a request, by hanging
//     up, once it has signalled the session. So a connection is used again only if every request
//     was acknowledged.
#pragma once

#include <forkline/detail/base/sigpipe_guard.hpp>
#include <forkline/duration.hpp>
#include <forkline/interop/detail/postgres/libpq.hpp>
#include <forkline/propagate.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/shield.hpp>
#include <forkline/sleep.hpp>
#include <forkline/task.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <array>
#include <chrono>
#include <memory>

namespace forkline::detail::postgres {

class canceller {
public:
  /// Copies what it needs, so it may run while another thread uses the connection.
  explicit canceller(PGconn* connection) : key_(make_key(connection)) {}

  /// Sends one request and waits for its acknowledgement. Only the caller's deadline cuts that
  /// short, and no other cancellation does.
  task<> request() {
    const time_point limit = this_task::deadline().value_or(time_point::max());
    is_settled_ = false;
    const result<bool> sent = co_await shield(timeout(limit, run_abandonable(&send, key_)));
    is_settled_ = sent.value_or(false);
  }

  /// Sends requests until it is cancelled. After one that has failed, it only waits.
  task<> keep_requesting() {
    for (duration pause = first_pause;; pause = std::min(2 * pause, longest_pause)) {
      if (is_settled_) co_await or_end(request());
      co_await or_end(sleep_for(pause));
    }
  }

  /// Returns true if no request can still arrive.
  [[nodiscard]] bool is_settled() const noexcept { return is_settled_; }

private:
  /// Each request costs the server a process, so a statement gets time to stop before the next.
  static constexpr duration first_pause = std::chrono::milliseconds(20);
  static constexpr duration longest_pause = std::chrono::seconds(1);

  // send() blocks, and may be abandoned. It returns true if the request was acknowledged.
#ifdef LIBPQ_HAS_ASYNC_CANCEL  // From libpq 17, a request is encrypted if the connection is.
  using key = std::shared_ptr<PGcancelConn>;
  static key make_key(PGconn* connection) { return {PQcancelCreate(connection), &PQcancelFinish}; }
  static bool send(const key& target) {
    if (PQcancelBlocking(target.get()) != 1) return false;
    PQcancelReset(target.get());
    return true;
  }
#else
  using key = std::shared_ptr<PGcancel>;
  static key make_key(PGconn* connection) { return {PQgetCancel(connection), &PQfreeCancel}; }
  static bool send(const key& target) {
    // Unlike the rest of libpq, PQcancel() raises SIGPIPE if the server has just gone.
    const sigpipe_guard guard;
    std::array<char, 256> reason{};
    return PQcancel(target.get(), reason.data(), reason.size()) == 1;
  }
#endif

  key key_;
  bool is_settled_ = true;
};

}  // namespace forkline::detail::postgres
