// A handle through which any thread can give work to a runtime that it does not own.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/future.hpp>
#include <forkline/run_state.hpp>

#include <memory>
#include <optional>
#include <utility>

namespace forkline {
namespace detail {

class runtime_link;
class scheduler;

/// While this exists, the runtime behind a handle cannot terminate, unless it has already.
class runtime_visit {
public:
  /// Throws `usage_error` if `link` is null, or if this thread must not use its runtime.
  explicit runtime_visit(runtime_link* link);
  runtime_visit(runtime_visit&&) = delete;
  ~runtime_visit();

  /// Returns null if the runtime has terminated.
  [[nodiscard]] scheduler* target() const noexcept { return target_; }
  /// Throws `rejected_execution` if the runtime has terminated.
  [[nodiscard]] launch_site site() const;

private:
  runtime_link* link_;
  scheduler* target_ = nullptr;
};

/// Blocks this thread until `work` is done, then returns its value or throws its failure.
template <class T>
T block_for_value(const future<T>& work) {
  future_state<T>& state = *work.state();
  state.block_until_done();
  state.observe();
  if (work.is_cancelled()) throw future_cancelled(future_cancelled_message);
  return state.take();
}

}  // namespace detail

/// Refers to a runtime, without keeping it alive. Copies are cheap, any thread may use them, and
/// they are safe to use after the runtime has shut down or been destroyed.
///
/// The members throw `usage_error` on an empty handle, and in the child of a fork(). They also do
/// so if the handle of a simulation is used outside it, or that of a real runtime inside one.
class runtime_handle {
public:
  /// Makes an empty handle. A handle that was moved from is empty too.
  runtime_handle() noexcept = default;

  /// Returns a handle to the runtime, or the simulation, that runs the calling task. Outside a
  /// task, which includes the function of a run_blocking(), it throws `usage_error`.
  [[nodiscard]] static runtime_handle current();
  /// Like current(), but returns nothing outside a task.
  [[nodiscard]] static std::optional<runtime_handle> try_current();

  /// Does what runtime::spawn() does. Once the runtime has been shut down or destroyed, it throws
  /// `rejected_execution`, even in one of that runtime's tasks.
  template <is_awaitable W>
  future<awaited<W>> spawn(W work) const {
    return start(std::move(work));
  }

  /// Starts `fn(args...)` in the same way. The function and its arguments are copied, and the
  /// copies live until the work completes.
  template <class F, class... A>
    requires is_work<F, A...>
  future<outcome<F, A...>> spawn(F&& fn, A&&... args) const {
    return start(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// Does what runtime::block_on() does, and is refused when spawn() is. An lvalue is borrowed. If
  /// the runtime is destroyed meanwhile, that cancels the work. It also throws `usage_error` on
  /// the thread of a `hosted_runtime` that it refers to.
  template <is_awaitable W>
  awaited<W> block_on(W&& work) const {
    check_may_block();
    return detail::block_for_value(start(std::forward<W>(work)));
  }

  /// Runs `fn(args...)` in the same way. The function and its arguments are copied, and the copies
  /// live until the work completes.
  template <class F, class... A>
    requires is_work<F, A...>
  outcome<F, A...> block_on(F&& fn, A&&... args) const {
    return block_on(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// Does what runtime::shutdown() does, or nothing if the runtime is gone.
  void shutdown() const;
  /// Does what runtime::shutdown_now() does, or nothing if the runtime is gone.
  void shutdown_now() const;
  /// Returns true until the runtime is shut down or destroyed. That may happen at any moment, so
  /// spawn() can still be refused after this has returned true.
  [[nodiscard]] bool is_running() const;

  /// Keeps the runtime from terminating for a moment. This is internal, and not for users.
  [[nodiscard]] detail::runtime_visit visit() const { return detail::runtime_visit(link_.get()); }

  /// Two handles are equal if they refer to the same runtime, or are both empty.
  friend bool operator==(const runtime_handle&, const runtime_handle&) noexcept = default;

private:
  friend class runtime;

  explicit runtime_handle(detail::scheduler& target);

  void check_may_block() const;

  template <class W>
  future<awaited<W>> start(W&& work) const {
    return detail::spawn_at(visit().site(), std::forward<W>(work));
  }

  std::shared_ptr<detail::runtime_link> link_;
};

}  // namespace forkline
