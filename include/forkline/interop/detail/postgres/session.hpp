// An open connection, which runs one exchange at a time.
//
// However run() ends, the connection is afterwards either closed, or has no reply unread and no
// cancel request on its way.
#pragma once

#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/duration.hpp>
#include <forkline/interop/detail/postgres/canceller.hpp>
#include <forkline/interop/detail/postgres/exchange.hpp>
#include <forkline/io/async_fd.hpp>
#include <forkline/propagate.hpp>
#include <forkline/shield.hpp>
#include <forkline/task.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_any.hpp>

#include <poll.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

namespace forkline::detail::postgres {

class session {
public:
  session(connection_ptr connection, async_fd socket, duration cancel_timeout) noexcept
      : cancel_timeout_(cancel_timeout),
        connection_(std::move(connection)),
        socket_(std::move(socket)) {}

  [[nodiscard]] PGconn* native_handle() const noexcept { return connection_.get(); }

  /// Returns true if it is open, and in no exchange and no transaction.
  [[nodiscard]] bool is_idle() const noexcept {
    // Acquire: pairs with the release in ~turn().
    return !is_busy_.load(std::memory_order_acquire) &&
           PQtransactionStatus(connection_.get()) == PQTRANS_IDLE;
  }

  /// Returns true if the server answered a moment ago and has been silent since. One that shuts
  /// down or dies makes the socket readable.
  [[nodiscard]] bool is_surely_alive() const noexcept {
    // Beside a longer rest, a round trip costs little.
    constexpr duration moment = std::chrono::seconds(1);
    pollfd watched{.fd = socket_.native_handle(), .events = POLLIN, .revents = 0};
    return now() - last_used_ < moment && ::poll(&watched, 1, 0) == 0;
  }

  task<postgres_result<std::vector<postgres_rows>>> run(
      std::span<const postgres_statement> statements) {
    refuse_simulation();
    co_await or_end(cancellation_point());
    turn mine(*this);
    if (!connection_) co_return make_error_code(errc::closed);
    for (std::size_t i = 0; i < statements.size(); ++i) {
      const postgres_result<> valid = statements[i].validate(i);
      if (!valid) co_return valid.error();
    }
    exchange work(connection_.get(), statements);
    mine.must_close = true;
    exchange::wait_for next = work.start();
    bool is_cancelled = false;
    try {
      co_await drive(work, next);
    } catch (const cancelled&) {
      is_cancelled = true;
    }
    bool is_settled = true;
    if (is_cancelled) {
      canceller server(connection_.get());
      static_cast<void>(co_await shield(timeout(cancel_timeout_, stop(work, next, server))));
      work.break_off(make_error_code(postgres_errc::cancel_unanswered));
      is_settled = server.is_settled();
    }
    mine.must_close = !work.is_clean() || !is_settled;
    if (is_cancelled && (!work.may_commit() || work.was_cancelled_by_server())) throw cancelled();
    co_return work.take_result();
  }

private:
  /// The sole use of the connection.
  class turn {
  public:
    explicit turn(session& owner) : owner_(owner) {
      // Acquire: pairs with the release below.
      if (owner.is_busy_.exchange(true, std::memory_order_acquire)) {
        throw_usage_error(
            "a postgres_connection runs one query at a time: await the first, use pipeline(), or "
            "give each task a connection from a pool");
      }
    }
    turn(const turn&) = delete;
    turn& operator=(const turn&) = delete;
    ~turn() {
      if (must_close) {
        owner_.socket_.close();
        owner_.connection_.reset();
      }
      owner_.last_used_ = now();
      // Release: hands the connection to the next turn, or to is_idle().
      owner_.is_busy_.store(false, std::memory_order_release);
    }

    bool must_close = false;

  private:
    session& owner_;
  };

  /// Takes `work` to its end. If this is cancelled, another call can go on from `next`.
  task<> drive(exchange& work, exchange::wait_for& next) const {
    while (next != exchange::wait_for::nothing) {
      result<> ready;
      if (next == exchange::wait_for::input) {
        ready = co_await or_end(socket_.wait_readable());
      } else {
        const auto [input, room] =
            co_await or_end(when_any(socket_.wait_readable(), socket_.wait_writable()));
        ready = input ? *input : *room;
      }
      if (!ready) {
        co_return work.break_off(
            postgres_error(postgres_errc::connection_lost,
                           "cannot wait for the server: " + ready.error().message()));
      }
      next = work.resume();
    }
  }

  /// Stops the server's part of `work`. If that could commit, this also finds out whether it did.
  task<> stop(exchange& work, exchange::wait_for& next, canceller& server) const {
    if (work.may_commit()) {
      static_cast<void>(co_await or_end(when_any(drive(work, next), server.keep_requesting())));
    } else {
      co_await or_end(server.request());
    }
  }

  const duration cancel_timeout_;
  std::atomic<bool> is_busy_ = false;

  // Whoever has the turn owns these.
  connection_ptr connection_;  // Null once it is closed.
  async_fd socket_;            // Destroyed before the connection.
  time_point last_used_ = now();
};

}  // namespace forkline::detail::postgres
