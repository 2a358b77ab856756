// Loops over a range of indices, on as many workers as are free.
//
// The range is halved with when_all() until a piece is no longer than the grain size, which adapts,
// and each piece then runs as a plain loop.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/combine/grain.hpp>
#include <forkline/errors.hpp>
#include <forkline/propagate.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <array>
#include <concepts>
#include <cstddef>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>
#include <variant>

namespace forkline {
namespace detail {

/// Completes as cancelled if the caller is. As a task, it adds less to the caller's frame than the
/// wait itself would.
inline task<> check_cancellation() { co_await or_end(cancellation_point()); }

template <class T, class F, class C>
class reduction {
public:
  reduction(F& fn, C& combine, std::size_t indices) noexcept
      : fn_(fn), combine_(combine), grain_(indices) {}

  /// Yields the combined value of [first, last), which must not be empty.
  task<T> over(std::size_t first, std::size_t last) {
    if (last - first > grain_.size()) {
      const std::size_t middle = first + ((last - first) / 2);
      auto halves = co_await or_end(when_all(over(first, middle), over(middle, last)));
      co_return combine_(std::move(std::get<0>(halves)), std::move(std::get<1>(halves)));
    }
    if constexpr (is_lazy<std::invoke_result_t<F&, std::size_t>>) {
      co_return co_await or_end(fn_(std::size_t{first}));
    } else {
      // The worker fires its timers only at an await, and one of them may cancel this loop.
      if (this_worker().is_preemption_requested() || cancel_requested(*this_worker().current)) {
        co_await or_end(check_cancellation());
      }
      T sum = fold(first, last);
      if (first == last) co_return std::move(sum);
      T rest = co_await or_end(over(first, last));
      co_return combine_(std::move(sum), std::move(rest));
    }
  }

private:
  static constexpr std::size_t block = grain::block;
  /// The most iterations between two checks for cancellation, while no preemption is requested.
  static constexpr std::size_t longest_run = 1024;

  static constexpr bool is_integer_sum =
      std::is_integral_v<T> && !std::is_same_v<T, bool> &&
      std::is_same_v<std::remove_cvref_t<std::invoke_result_t<F&, std::size_t>>, T> &&
      (std::is_same_v<C, std::plus<>> || std::is_same_v<C, std::plus<T>>);

  /// Runs at least one iteration, returns their combined value, and advances `first` past them. It
  /// stops before `last` if preemption is requested or the task is cancelled.
  T fold(std::size_t& first, std::size_t last) {
    const worker_core& worker = this_worker();
    const auto is_interrupted = [&] {
      // A worker that has no monitor makes its own requests, in this poll.
      if (needs_checkpoint(worker) && !worker.is_preemption_requested()) [[unlikely]] {
        inline_poll();
      }
      return worker.is_preemption_requested() || cancel_requested(*worker.current);
    };
    const std::optional began = grain_.start_piece(last - first);
    std::size_t index = first;
    T sum = fn_(index++);
    while (index != last && !is_interrupted()) {
      if (index % block == 0 && last - index >= block) {
        fold_blocks(sum, index, index + std::min(longest_run, (last - index) / block * block),
                    worker);
      } else {
        sum = combine_(std::move(sum), fn_(index++));
      }
    }
    grain_.end_piece(index - first, began, is_interrupted());
    first = index;
    return sum;
  }

  /// Adds whole, aligned blocks to `sum` and advances `index`, until it is `end` or preemption is
  /// requested.
  [[gnu::always_inline]] void fold_blocks(T& sum, std::size_t& index, std::size_t end,
                                          const worker_core& worker) {
    if constexpr (is_integer_sum) {
      // The order does not matter, so each place in a block has its own sum, and no block has to
      // add up a vector. The sums are unsigned, because they may overflow where the total does not.
      using lane = std::make_unsigned_t<T>;
      std::array<lane, block> lanes{};
      run_blocks(index, end, worker, [&](std::size_t each, std::size_t offset) {
        lanes[offset] += static_cast<lane>(fn_(std::size_t{each}));
      });
      auto total = static_cast<lane>(sum);
      for (const lane part : lanes) total += part;
      sum = static_cast<T>(total);
    } else {
      run_blocks(index, end, worker, [&](std::size_t each, std::size_t /*offset*/) {
        sum = combine_(std::move(sum), fn_(std::size_t{each}));
      });
    }
  }

  /// Runs the block with this number, and advances that. Counting blocks shows the compiler that
  /// each is aligned, which helps it to vectorise. Returns whether the next may follow.
  template <class Step>
  [[gnu::always_inline]] static bool run_block(std::size_t& number, std::size_t end,
                                               const worker_core& worker, Step& step) {
    // g++ vectorises a block only if it is not unrolled first, and clang only if it is.
#if !defined(__clang__)
#pragma GCC unroll 1
#endif
    for (std::size_t offset = 0; offset < block; ++offset) step((number * block) + offset, offset);
    return ++number != end / block && !worker.is_preemption_requested();
  }

  template <class Step>
  [[gnu::always_inline]] static void run_blocks(std::size_t& index, std::size_t end,
                                                const worker_core& worker, Step step) {
    std::size_t number = index / block;
    // With one block in each round, clang's loop over an array takes half as long again.
    while (run_block(number, end, worker, step) && run_block(number, end, worker, step)) {
    }
    index = number * block;
  }

  F& fn_;
  C& combine_;
  grain grain_;
};

template <class T, class F, class C>
task<T> run_reduction(std::size_t first, std::size_t last, T identity, F fn, C combine) {
  if (cancel_requested(*this_worker().current)) co_await or_end(check_cancellation());
  if (first >= last) co_return std::move(identity);
  reduction<T, F, C> whole(fn, combine, last - first);
  T sum = co_await or_end(whole.over(first, last));
  co_return combine(std::move(identity), std::move(sum));
}

template <class T, class E>
void report_failure(const result<T, E>& dropped) {
  if (!dropped) report_error(*this_worker().current, detail::exception_ptr_for(dropped.error()));
}

template <class F>
task<std::monostate> await_and_discard(F& fn, std::size_t index) {
  if constexpr (is_result_v<call_outcome<F, std::size_t>>) {
    report_failure(co_await or_end(fn(std::size_t{index})));
  } else {
    static_cast<void>(co_await or_end(fn(std::size_t{index})));
  }
  co_return {};
}

template <class F>
task<> run_loop(std::size_t first, std::size_t last, F fn) {
  const auto step = [&fn](std::size_t index) {
    if constexpr (is_lazy<std::invoke_result_t<F&, std::size_t>>) {
      return await_and_discard(fn, index);
    } else if constexpr (is_result_v<call_outcome<F, std::size_t>>) {
      report_failure(fn(std::size_t{index}));
      return std::monostate();
    } else {
      static_cast<void>(fn(std::size_t{index}));
      return std::monostate();
    }
  };
  const auto keep_first = [](std::monostate nothing, std::monostate) { return nothing; };
  co_await or_end(run_reduction(first, last, std::monostate(), step, keep_first));
}

}  // namespace detail

/// Calls `fn(i)` for each `i` in [first, last), on several workers at once. `fn` is copied once. It
/// may be a plain function or return a task, and there is no limit on how many of those tasks are
/// suspended at once.
///
/// The first exception cancels the remaining iterations, and is rethrown. If cancellation made the
/// loop skip an index, it throws `cancelled`. If `fn` yields a failed `result`, the error goes to
/// `on_error` and the loop continues.
template <is_work<std::size_t> F>
task<> parallel_for(std::size_t first, std::size_t last, F&& fn) {
  detail::refuse_temporary_closures<F>();
  return detail::run_loop<std::decay_t<F>>(first, last, std::forward<F>(fn));
}

/// Calls `fn(i)` as parallel_for() does, and yields the values combined by `combine`, which must be
/// associative. The operands stay in index order, and `identity` is used once, as the first.
template <is_work<std::size_t> F, class C, class T = std::remove_cvref_t<outcome<F, std::size_t>>>
  requires std::invocable<std::decay_t<C>&, T, T>
task<T> parallel_reduce(std::size_t first, std::size_t last, std::type_identity_t<T> identity,
                        F&& fn, C&& combine) {
  detail::refuse_temporary_closures<F, C>();
  return detail::run_reduction<T, std::decay_t<F>, std::decay_t<C>>(
      first, last, std::move(identity), std::forward<F>(fn), std::forward<C>(combine));
}

}  // namespace forkline
