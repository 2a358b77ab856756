// The serial loop in which a sort or a scan calls the user's functions.
//
// Those functions may be slow, so the loop must reach a checkpoint within a few calls of a
// preemption request. But a checkpoint may return on another thread, and the compiler may have
// cached the address of a thread_local that an inlined function uses. So the loop runs in slices.
// A slice is a function that is never inlined and has no checkpoint, even if the user's function
// forks. It only reads the worker's
// preemption request, which costs one load, and returns to its caller for the checkpoint.
#pragma once

#include <forkline/compute.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/combine/grain.hpp>

#include <algorithm>
#include <cstddef>
#include <type_traits>
#include <utility>
#include <variant>

namespace forkline::detail {

/// The most calls of a user's function between two looks at the preemption request.
inline constexpr std::ptrdiff_t calls_per_look = grain::block;

/// The most steps between two checkpoints. Cheap steps then take a few microseconds.
inline constexpr std::ptrdiff_t longest_slice = 8192;

/// Returns whether the loop goes on.
template <class State, class Step>
[[gnu::always_inline]] inline bool take_step(const Step& step, State& state, std::ptrdiff_t index) {
  if constexpr (std::is_void_v<decltype(step(state, index))>) {
    step(state, index);
    return true;
  } else {
    return step(state, index);
  }
}

/// Runs at least one step of [index, last). Returns the next index, or `last` if the loop is over.
/// It works on copies of the step and the state, which can stay in registers.
template <std::ptrdiff_t Block, class State, class Step>
[[gnu::noinline]] std::ptrdiff_t run_slice(std::ptrdiff_t index, std::ptrdiff_t last, State& saved,
                                           const Step step) {
  const outside_compute on_this_thread;
  State state = std::move(saved);
  // NOLINTNEXTLINE(bugprone-use-after-move): it is only assigned to.
  const auto stop_at = [&](std::ptrdiff_t next) {
    saved = std::move(state);
    return next;
  };
  const worker_core& worker = this_worker();
  const std::ptrdiff_t end = index + std::min(last - index, longest_slice);
  while (end - index >= Block) {
#pragma GCC unroll 8
    for (std::ptrdiff_t offset = 0; offset < Block; ++offset) {
      if (!detail::take_step(step, state, index + offset)) return stop_at(last);
    }
    index += Block;
    if (worker.is_preemption_requested()) return stop_at(index);
  }
  for (; index < end; ++index) {
    if (!detail::take_step(step, state, index)) return stop_at(last);
  }
  return stop_at(end);
}

/// Calls `step(state, i)` for each `i` in [first, last), in order, and returns the state. A step
/// that returns false ends the loop. Each step may call the user's function `Calls` times.
template <std::ptrdiff_t Calls = 1, class State, class Step>
State sliced_fold(std::ptrdiff_t first, std::ptrdiff_t last, State state, const Step& step) {
  while (first < last) {
    this_computation::checkpoint();
    first = detail::run_slice<calls_per_look / Calls>(first, last, state, step);
  }
  return state;
}

/// Like sliced_fold(), for steps that need no state.
template <std::ptrdiff_t Calls = 1, class Step>
void sliced_loop(std::ptrdiff_t first, std::ptrdiff_t last, const Step& step) {
  detail::sliced_fold<Calls>(first, last, std::monostate(),
                             [step](std::monostate, std::ptrdiff_t index) { return step(index); });
}

/// Makes one call of the user's code from a function that also forks.
template <class F>
[[gnu::noinline]] auto call_apart(const F& fn) {
  const outside_compute on_this_thread;
  return fn();
}

/// The number of workers that may share the calling computation.
[[nodiscard]] inline std::ptrdiff_t available_workers() noexcept {
  return static_cast<std::ptrdiff_t>(this_worker().owner->worker_count());
}

}  // namespace forkline::detail
