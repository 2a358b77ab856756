// A loop over a range that keeps a limited number of calls in progress.
//
// The loop has up to `limit` consumers. Each takes the next element under a lock, awaits the call
// for it, and repeats. The consumers are forked by halving their number with when_all(), so a
// consumer is created only when the earlier ones are suspended or a worker is idle. A huge limit
// therefore costs nothing.
//
// An exception or a failed `result` does not propagate up that tree of joins, because each level
// would wait for its own consumers before the next level cancelled the others. Instead it cancels
// one cancellation scope that holds all the consumers.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/cancel/first_failure.hpp>
#include <forkline/detail/cancel/scoped_operation.hpp>
#include <forkline/errors.hpp>
#include <forkline/propagate.hpp>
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

/// What try_for_each() yields for a range R and a function F.
template <class R, class F>
using loop_result = result<void, typename call_outcome<F, loop_element<R>>::error_type>;

/// Runs a task in a cancellation scope that any code inside it can end early.
class [[nodiscard]] failable_scope final : public scoped_operation<failable_scope, task<>> {
public:
  using scoped_operation::scoped_operation;

  /// Cancels the scope. The first exception becomes the operation's completion, and later ones go
  /// to `on_error`.
  void fail(std::exception_ptr error) noexcept {
    if (auto first = fail_group(scope_, std::move(error))) out_->set_exception(std::move(first));
  }

  /// Cancels the scope, and makes the operation succeed unless fail() is called too. Returns true
  /// for the first caller.
  [[nodiscard]] bool stop() noexcept {
    const bool is_first = scope_.mark(context::has_error);
    cancel(scope_);
    return is_first;
  }

private:
  friend scoped_operation;

  void deliver(slot<void>& out) noexcept {
    if (scope_.has(context::has_exception)) return;
    scope_.has(context::has_error) ? out.set_value() : out.set_completion_from(*this);
  }
};

/// T is what the loop yields: void, or a loop_result.
template <class T, class R, class F>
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
  /// Once root() has succeeded, this returns the first error or else a success.
  [[nodiscard]] T take_result() { return first_error_ ? std::move(*first_error_) : T(); }

private:
  /// Runs `count` consumers.
  task<> run(std::size_t count) {
    if (is_drained_.load(std::memory_order_relaxed)) co_return;
    if (count > 1) {
      co_await or_end(when_all(run(count / 2), run(count - (count / 2))));
      co_return;
    }
    captured consumer(consume());
    co_await consumer;
    slot<void>& ended = consumer.completion();
    if (ended.status() == completion_status::exception) root_.fail(ended.take_exception());
    co_await or_end(completion_of<void>(ended));
  }

  task<> consume() {
    while (!cancel_requested(*this_worker().current)) {
      std::optional<stored<element>> taken = take();
      if (!taken) co_return;
      co_await or_end(visit(static_cast<element&&>(*taken)));
    }
    co_await or_end(cancellation_point());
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
    constexpr bool is_awaited = is_lazy<std::invoke_result_t<F&, element>>;
    if constexpr (is_awaited && is_result_v<T>) {
      check(co_await or_end(fn_(std::forward<element>(each))));
    } else if constexpr (is_awaited) {
      static_cast<void>(co_await or_end(fn_(std::forward<element>(each))));
    } else if constexpr (is_result_v<T>) {
      check(fn_(std::forward<element>(each)));
    } else {
      static_cast<void>(fn_(std::forward<element>(each)));
    }
    co_return;
  }

  template <class U, class E>
  void check(const result<U, E>& outcome) {
    if (!outcome && root_.stop()) first_error_.emplace(forkline::failed_with(outcome.error()));
  }

  // Written under lock_.
  spin_lock lock_;
  bool has_begun_ = false;
  std::atomic<bool> is_drained_{false};  // run() reads it without the lock, to stop forking.
  std::ranges::iterator_t<R> next_;

  std::ranges::sentinel_t<R> end_;
  F& fn_;
  failable_scope root_;
  std::optional<stored<T>> first_error_;  // Written by the call that was first to stop root_.
};

/// R is a reference type if the range is borrowed.
template <class T, class R, class F>
task<T> run_bounded_loop(R range, std::size_t limit, F fn) {
  bounded_loop<T, std::remove_reference_t<R>, F> loop(range, limit, fn);
  co_await or_end(loop.root());
  if constexpr (is_result_v<T>) co_return loop.take_result();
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
                "Handle it there, or call .value() to throw it, or use try_for_each");
  detail::refuse_temporary_closures<F>();
  if (limit == 0) {
    detail::throw_usage_error(
        "concurrent_for_each: `limit` is 0: give how many calls may be under way at once");
  }
  return detail::run_bounded_loop<void, R, std::decay_t<F>>(std::forward<R>(range), limit,
                                                            std::forward<F>(fn));
}

/// Like concurrent_for_each(), for a function that yields a `result`. The first failed `result`
/// cancels the other calls, and no more elements are taken. The loop waits for those calls, and
/// yields that error unless one of them throws. Values, and any later errors, are discarded.
template <std::ranges::input_range R, class F>
  requires std::invocable<std::decay_t<F>&, detail::loop_element<R>> &&
           detail::is_result_v<detail::call_outcome<F, detail::loop_element<R>>>
task<detail::loop_result<R, F>> try_for_each(R&& range, std::size_t limit, F&& fn) {
  detail::refuse_temporary_closures<F>();
  if (limit == 0) {
    detail::throw_usage_error(
        "try_for_each: `limit` is 0: give how many calls may be under way at once");
  }
  return detail::run_bounded_loop<detail::loop_result<R, F>, R, std::decay_t<F>>(
      std::forward<R>(range), limit, std::forward<F>(fn));
}

}  // namespace forkline
