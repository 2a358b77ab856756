// The accept loop: a task for each connection, a limit on their number, and a graceful stop.
#pragma once

#include <forkline/detail/combine/scope_shards.hpp>
#include <forkline/duration.hpp>
#include <forkline/event.hpp>
#include <forkline/io/detail/net/socket.hpp>
#include <forkline/propagate.hpp>
#include <forkline/result.hpp>
#include <forkline/scope.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/task.hpp>
#include <forkline/unbounded.hpp>

#include <atomic>
#include <chrono>
#include <concepts>
#include <cstddef>
#include <stop_token>
#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {

struct serve_options {
  /// The most connections at once. Further clients wait in the listener's backlog. It may be
  /// `unbounded`, but 0 is a `usage_error`.
  std::size_t max_connections = 10'000;
  /// How long connections get to end by themselves after the stop. The default is half of what
  /// Docker waits before it kills.
  duration drain_limit = std::chrono::seconds(5);
};

struct serve_summary {
  std::size_t accepted = 0;  ///< The number of connections accepted.
  std::size_t cut_off = 0;   ///< How many of them were cancelled at the drain limit.
};

/// A listening socket, such as tcp_listener. `accept` yields a result of the connection.
template <class L>
concept stream_listener = std::movable<L> && requires(L& listener) {
  requires detail::is_result_v<awaited<decltype(listener.accept())>>;
  { listener.native_handle() } -> std::same_as<int>;
  listener.close();
};

/// The type of a listener's connections.
template <stream_listener L>
using accepted_stream = typename awaited<decltype(std::declval<L&>().accept())>::value_type;

/// A function that takes the connection, and optionally an `event&`, and returns an awaitable.
template <class F, class Stream>
concept connection_handler = requires(const F& handler, Stream stream, event& stopping) {
  { handler(std::move(stream), stopping) } -> is_awaitable;
} || requires(const F& handler, Stream stream) {
  { handler(std::move(stream)) } -> is_awaitable;
};

namespace detail {

/// The listener's accept() is forkline's own, which several tasks may call at once.
template <class L>
concept accepts_in_parallel =
    std::derived_from<L, listener<accepted_stream<L>>> &&
    std::same_as<decltype(&L::accept), decltype(&listener<accepted_stream<L>>::accept)>;

/// The part of serve() that is the same for every listener and handler. The connections' tasks use
/// it until run() completes.
class server {
public:
  server(const server&) = delete;
  server& operator=(const server&) = delete;

  task<result<serve_summary>> run(task<> stop);

protected:
  /// Gives one connection its own stop event. If connections shared one event, every request would
  /// take that event's lock.
  struct stop_notice {
    explicit stop_notice(const std::stop_source& from) noexcept
        : link(from.get_token(), setter{&stopping}) {}

    struct setter {
      event* target;
      void operator()() const noexcept { target->set(); }
    };
    event stopping;
    std::stop_callback<setter> link;
  };

  server(serve_options options, bool accepts_in_parallel);
  ~server() = default;

private:
  /// What the connections of one of the scopes in `connections_` share.
  struct alignas(cache_line_size) shard {
    std::stop_source stop;
    std::atomic<std::size_t> accepted{0};
  };

  /// Accepts one connection and starts its task, which holds `permit`.
  virtual task<result<>> accept_one(scope& connections, const std::stop_source& stop,
                                    semaphore::permit permit) = 0;
  [[nodiscard]] virtual int listening_fd() const = 0;
  virtual void close_listener() = 0;

  task<> supervise(task<> stop, result<serve_summary>& outcome);
  task<result<>> accept_into(std::size_t turn, semaphore::permit permit);
  task<result<>> accept_next();
  task<result<>> accept_all();
  task<result<>> accept_with(scope* helpers);
  task<> help(scope& helpers, std::size_t turn);
  void recruit_if_behind(scope& helpers, std::size_t turn);
  task<> accept_backlog();
  [[nodiscard]] bool has_backlog() const;
  void report(std::error_code error);

  std::size_t max_connections_;
  duration drain_limit_;
  std::size_t max_helpers_;
  std::vector<shard> shards_;
  scope_shards connections_;

  semaphore permits_;
  std::atomic<time_point> quiet_until_{time_point::min()};
  std::size_t turn_ = 0;  // The main task's. It counts that task's attempts to accept.
};

template <class Listener, class Handler>
class server_of final : public server {
public:
  server_of(Listener listener, const Handler& handler, serve_options options)
      : server(options, accepts_in_parallel<Listener>),
        listener_(std::move(listener)),
        handler_(handler) {}

private:
  using stream_type = accepted_stream<Listener>;

  static decltype(auto) call(const Handler& handler, stream_type& stream, event& stopping) {
    if constexpr (std::invocable<const Handler&, stream_type, event&>) {
      return handler(std::move(stream), stopping);
    } else {
      return handler(std::move(stream));
    }
  }
  using handled = awaited<std::invoke_result_t<decltype(call), Handler&, stream_type&, event&>>;

  task<handled> run_handler([[maybe_unused]] semaphore::permit permit, stream_type stream,
                            const std::stop_source& stop) {
    stop_notice notice(stop);
    co_return co_await or_end(call(handler_, stream, notice.stopping));
  }

  task<result<>> accept_one(scope& connections, const std::stop_source& stop,
                            semaphore::permit permit) override {
    stream_type stream = co_await propagate(listener_.accept());
    connections.spawn(run_handler(std::move(permit), std::move(stream), stop));
    co_return result<>();
  }

  [[nodiscard]] int listening_fd() const override { return listener_.native_handle(); }
  void close_listener() override { listener_.close(); }

  Listener listener_;
  const Handler& handler_;
};

template <class Op>
task<> await_stop(Op stop) {
  static_cast<void>(co_await or_end(std::move(stop)));
}

template <class Listener, class Handler>
task<result<serve_summary>> run_server(Listener listener, Handler handler, task<> stop,
                                       serve_options options) {
  server_of<Listener, Handler> whole(std::move(listener), handler, options);
  co_return co_await or_end(whole.run(std::move(stop)));
}

}  // namespace detail

/// Runs `handler(stream)` or `handler(stream, stopping)` as a task for each connection, until the
/// awaitable `stop` completes. It then sets each connection's event `stopping`, accepts the clients
/// that are in the backlog, and closes the listener. It waits up to `drain_limit` for the
/// connections to end, and cancels those that are left.
///
/// A handler's exception or failed `result` goes to `on_error`, and does not stop the server. A
/// failed accept goes there too, at most once in ten seconds. serve() yields an error only if the
/// listener no longer listens, and it drains the connections first. Cancelling serve(), or an
/// exception from `stop`, cancels every connection at once. No connection outlives the call.
///
/// `handler` is copied once, and called on several workers at once. An lvalue `stop` is borrowed.
template <stream_listener Listener, class Handler, is_awaitable Stop>
  requires connection_handler<std::decay_t<Handler>, accepted_stream<Listener>>
task<result<serve_summary>> serve(Listener listener, Handler&& handler, Stop&& stop,
                                  serve_options options = {}) {
  detail::refuse_temporary_closures<Handler>();
  return detail::run_server<Listener, std::decay_t<Handler>>(
      std::move(listener), std::forward<Handler>(handler),
      detail::await_stop(detail::to_operation(std::forward<Stop>(stop))), options);
}

// clang-format off
template <class Listener, class Handler, class Stop>
void serve(const result<Listener>&, Handler&&, Stop&&, serve_options = {}) = delete;  // Check the result of bind(), and pass the listener: *std::move(bound).
template <stream_listener Listener, class Handler, class Stop> requires(!connection_handler<std::decay_t<Handler>, accepted_stream<Listener>>)
void serve(Listener, Handler&&, Stop&&, serve_options = {}) = delete;  // A handler takes the stream by value and perhaps an event&, returns an awaitable, and is not mutable.
template <stream_listener Listener, class Handler, class Stop> requires(connection_handler<std::decay_t<Handler>, accepted_stream<Listener>> && !is_awaitable<Stop>)
void serve(Listener, Handler&&, Stop&&, serve_options = {}) = delete;  // `stop` is an awaitable, such as event.wait() or signals.next().
// clang-format on

}  // namespace forkline
