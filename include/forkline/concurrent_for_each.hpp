// A loop over a range that keeps a limited number of calls in progress.
//
// The loop has up to `limit` consumers. Each takes the next element under a lock, awaits the call
// for it, and repeats. The consumers are forked by halving their number with when_all(), so a
// consumer is created only when the earlier ones are suspended or a worker is idle. A huge limit
// therefore costs nothing.
//
// An exception does not propagate up that tree of joins, because each level would wait for its own
// consumers before the next level cancelled the others. Instead it cancels one cancellation scope
// that holds all the consumers.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/cancel/first_failure.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>
#include <forkline/errors.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>
#include <forkline/when_all.hpp>

#include <atomic>
#include <cstddef>
#include <exception>
#include <optional>
#include <ranges>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

/// The type in which an element is passed to the function. It is the iterator's reference type, or
/// a copy if the range is single-pass, where advancing may invalidate the reference.
template <class R>
using loop_element = std::conditional_t<std::ranges::forward_range<R>,
                                        without_rvalue_reference<std::ranges::range_reference_t<R>>,
                                        std::ranges::range_value_t<R>>;

/// Runs a task in a cancellation scope that any code inside it can fail with an exception.
class [[nodiscard]] failable_scope final : public scoped_operation<failable_scope, task<>> {
public:
  using scoped_operation::scoped_operation;

  /// Cancels the scope. The first exception becomes the operation's completion, and later ones go
  /// to `on_error`.
  void fail(std::exception_ptr error) noexcept {
    if (auto first = fail_group(scope_, std::move(error))) out_->set_exception(std::move(first));
  }

private:
  friend scoped_operation;

  void deliver(slot<void>& out) noexcept {
    if (!scope_.has(context::has_exception)) out.set_completion_from(*this);
  }
};

template <class R, class F>
class bounded_loop {
  using element = loop_element<R>;

public:
  bounded_loop(R& range, std::size_t limit, F& fn)
      : next_(std::ranges::begin(range)),
        end_(std::ranges::end(range)),
        fn_(fn),
        root_(std::in_place, run(limit)) {}

  /// Returns the operation that runs the whole loop.
  [[nodiscard]] failable_scope& root() noexcept { return root_; }

private:
  /// Runs `count` consumers.
  task<> run(std::size_t count) {
    if (is_drained_.load(std::memory_order_relaxed)) co_return;
    if (count > 1) {
      co_await when_all(run(count / 2), run(count - (count / 2)));
      co_return;
    }
    try {
      while (!cancel_requested(*this_worker().current)) {
        std::optional<stored<element>> taken = take();
        if (!taken) co_return;
        co_await visit(static_cast<element&&>(*taken));
      }
    } catch (const cancelled&) {
      throw;
    } catch (...) {
      root_.fail(std::current_exception());
    }
    throw cancelled();
  }

  std::optional<stored<element>> take() {
    const spin_guard guard(lock_);
    if (is_drained_.load(std::memory_order_relaxed)) return std::nullopt;
    try {
      // Advance only when the next element is needed, so that a range which reads as it advances is
      // never read ahead.
      if (std::exchange(has_begun_, true)) ++next_;
      if (next_ != end_) return std::optional<stored<element>>(std::in_place, *next_);
    } catch (...) {
      is_drained_.store(true, std::memory_order_relaxed);
      throw;
    }
    is_drained_.store(true, std::memory_order_relaxed);
    return std::nullopt;
  }

  /// This is a task even if the function is plain, because the worker can poll its timers and I/O
  /// only at an await.
  task<> visit(element&& each) {
    if constexpr (is_lazy<std::invoke_result_t<F&, element>>) {
      static_cast<void>(co_await fn_(std::forward<element>(each)));
    } else {
      static_cast<void>(fn_(std::forward<element>(each)));
    }
    co_return;
  }

  // Written under lock_.
  spin_lock lock_;
  bool has_begun_ = false;
  std::atomic<bool> is_drained_{false};  // run() reads it without the lock, to stop forking.
  std::ranges::iterator_t<R> next_;

  std::ranges::sentinel_t<R> end_;
  F& fn_;
  failable_scope root_;
};

/// R is a reference type if the range is borrowed.
template <class R, class F>
task<> run_bounded_loop(R range, std::size_t limit, F fn) {
  bounded_loop<std::remove_reference_t<R>, F> loop(range, limit, fn);
  co_await loop.root();
}

}  // namespace detail

/// Calls `fn(element)` for each element of `range`, on any workers, with at most `limit` calls in
/// progress at once. `fn` is copied once, and may be a plain function or return an awaitable.
/// Elements are taken in order, one at a time and under a lock, so advancing the range must not
/// block. An lvalue range is borrowed.
///
/// The first exception cancels the other calls, and no more elements are taken. If cancellation
/// made the loop skip an element, it throws `cancelled`. A limit of 0 is a `usage_error`, and
/// `unbounded` is allowed.
template <std::ranges::input_range R, class F>
  requires std::invocable<std::decay_t<F>&, detail::loop_element<R>>
task<> concurrent_for_each(R&& range, std::size_t limit, F&& fn) {
  static_assert(!detail::is_result_v<detail::call_outcome<F, detail::loop_element<R>>>,
                "forkline: concurrent_for_each would drop the error in this function's result. "
                "Handle it there, or call .value() to throw it");
  detail::refuse_temporary_closures<F>();
  if (limit == 0) {
    detail::throw_usage_error(
        "concurrent_for_each: `limit` is 0: give how many calls may be under way at once");
  }
  return detail::run_bounded_loop<R, std::decay_t<F>>(std::forward<R>(range), limit,
                                                      std::forward<F>(fn));
}

}  // namespace forkline
