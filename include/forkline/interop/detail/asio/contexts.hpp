// The execution contexts of forkline's own executors, and how the bridge learns that one of the
// user's is being destroyed.
#pragma once

#include <forkline/interop/detail/asio/flavour.hpp>

#include <atomic>
#include <concepts>
#include <mutex>
#include <stop_token>
#include <thread>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

/// The context of every asio_executor. It is never destroyed, because strands and I/O objects refer
/// to it, and may outlive a runtime. Asio gives it a thread when a socket or timer is first made.
inline net::execution_context& pool_context() {
  static auto* const context = new net::execution_context;
  return *context;
}

/// The context of every asio_stream. A websocket makes a timer even if it never sets it, which
/// would give pool_context() a thread. This one gets a thread only once something waits on it.
class stream_context {
public:
  static stream_context& get() {
    static auto* const context = new stream_context;
    return *context;
  }

  /// Asio does not say when a wait begins, so this is called before each transfer, and after each
  /// function that a stream's executor runs.
  void start_thread_if_needed() {
    if (has_thread_.load(std::memory_order_relaxed)) return;
    const std::lock_guard guard(mutex_);
    if (has_thread_.load(std::memory_order_relaxed)) return;
    io.restart();
    net::make_work_guard(io).reset();  // This stops it again, unless it has other work.
    if (io.stopped()) return;
    std::thread([this, work = net::make_work_guard(io)] { io.run(); }).detach();
    has_thread_.store(true, std::memory_order_relaxed);
  }

  net::io_context io;

private:
  std::mutex mutex_;
  std::atomic<bool> has_thread_{false};
};

/// A context shuts its services down newest first, so this one hears of the end while the context's
/// scheduler still works.
class closing_service final : public net::execution_context::service {
public:
  using key_type = closing_service;
  static inline net::execution_context::id id;

  explicit closing_service(net::execution_context& owner) : service(owner) {}

  std::stop_source closing;

private:
  void shutdown() override { closing.request_stop(); }
};

/// Returns null if `executor` names no context, or one of forkline's.
template <class Executor>
net::execution_context* foreign_context(const Executor& executor) {
  net::execution_context* context = nullptr;
  if constexpr (requires { context = &net::query(executor, net::execution::context); }) {
    context = &net::query(executor, net::execution::context);
  } else if constexpr (requires { context = &executor.context(); }) {
    context = &executor.context();
  }
  const bool is_ours = context == &pool_context() || context == &stream_context::get().io;
  return is_ours ? nullptr : context;
}

/// Returns a token that is stopped when the destruction of the executor's context begins. That
/// destruction waits for the token's callbacks.
template <class Executor>
std::stop_token closing_token(const Executor& executor) {
  net::execution_context* const context = foreign_context(executor);
  if (context == nullptr) return {};
  return net::use_service<closing_service>(*context).closing.get_token();
}

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR
