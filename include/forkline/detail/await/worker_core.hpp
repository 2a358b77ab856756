// The part of a worker's state that awaits and forks use inline, without calling the scheduler.
//
// Every co_await compares the stack pointer with `stack_limit`, and takes a slow path, the
// checkpoint, if it is below. That one comparison does two things. It catches awaits that are
// nested too deeply. It also lets any thread request preemption, by raising the limit to the
// largest address, so that timers and sockets are not kept waiting by a long computation.
#pragma once

#include <forkline/detail/await/executor.hpp>
#include <forkline/detail/base/frame_cache.hpp>
#include <forkline/detail/base/work_deque.hpp>

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <source_location>

namespace forkline::detail {

class hand_over;
class timer_queue;

struct worker_core {
  /// A value of `stack_limit` that sends every await to the checkpoint.
  static constexpr std::uintptr_t preemption_requested = std::numeric_limits<std::uintptr_t>::max();

  [[nodiscard]] bool is_preemption_requested() const noexcept {
    return load_relaxed(stack_limit) == preemption_requested;
  }

  // Only the worker's own thread uses these.
  context* current = nullptr;
  runnable* next = nullptr;   // Runs as soon as the current runnable returns. See operation.hpp.
  executor* owner = nullptr;  // Null on an external thread.
  std::uint32_t budget = 0;   // How many more waits may complete at once before a checkpoint.
  std::uint32_t joins_until_inline_poll = 1;
  hand_over* computing = nullptr;  // The `where` of a fork_join(). Null outside compute().

  /// An await takes the slow path if the stack pointer is below this. Any thread may set it to
  /// `preemption_requested`.
  std::atomic<std::uintptr_t> stack_limit{preemption_requested};
  /// The source location of the co_await that this time slice last began or resumed. Any thread may
  /// read it, for diagnostics. It is an integer because g++ assumes that storing a void pointer may
  /// change every other pointer.
  std::atomic<std::uintptr_t> last_await{0};

  timer_queue* timers = nullptr;
  frame_cache frames;
  work_deque<runnable> forks;
  time_point polled_at;  // A coarse clock, for the worker's own thread. See waiter::note_start().
};

/// This is never null. All external threads share one core, which has no owner and is never written
/// to. Read it through this_worker().
extern "C" constinit thread_local worker_core* forkline_this_worker;

/// Identifies this copy of the library. A plug-in that links the static library brings a second
/// copy, with its own `forkline_this_worker`, to which the first copy's workers are external
/// threads.
extern const void* const this_copy;

// A compiler may cache the address of a thread_local across a suspension or a fiber switch, after
// which the code may be running on another thread. this_worker() is written so that it cannot be
// cached.
#if defined(__x86_64__) && defined(__LP64__)
[[gnu::always_inline]] inline worker_core& this_worker() noexcept {
  worker_core* core;
  asm volatile("movq forkline_this_worker@gottpoff(%%rip), %0\n\tmovq %%fs:(%0), %0" : "=r"(core));
  return *core;
}

[[gnu::always_inline]] inline std::uintptr_t stack_pointer() noexcept {
  std::uintptr_t address;
  asm volatile("movq %%rsp, %0" : "=r"(address));
  return address;
}
#else
[[gnu::noinline]] inline worker_core& this_worker() noexcept {
  asm volatile("" ::: "memory");
  return *forkline_this_worker;
}

[[gnu::always_inline]] inline std::uintptr_t stack_pointer() noexcept {
  return reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0));
}
#endif

[[gnu::always_inline]] inline void note_await(worker_core& worker,
                                              std::source_location place) noexcept {
  store_relaxed(worker.last_await, std::bit_cast<std::uintptr_t>(place));
}

[[nodiscard]] inline std::source_location last_await_of(const worker_core& worker) noexcept {
  return std::bit_cast<std::source_location>(load_relaxed(worker.last_await));
}

[[gnu::always_inline]] inline bool needs_checkpoint(const worker_core& worker) noexcept {
#if defined(__x86_64__) && defined(__LP64__) && !defined(FORKLINE_STANDARD_ATOMICS)
  bool is_below;  // Written in C++, this would first copy both operands to registers.
  asm volatile("cmpq %1, %%rsp" : "=@ccb"(is_below) : "m"(worker.stack_limit));
  return is_below;
#else
  return stack_pointer() < load_relaxed(worker.stack_limit);
#endif
}

/// The slow path of an await, which answers a preemption request by polling timers and I/O. `rest`
/// is the runnable that continues the caller. Returns false if the caller may continue now. Returns
/// true if the stack is too deep or other work should run first. `rest` is then run later, in the
/// current context, and may be gone already.
[[nodiscard]] bool checkpoint(runnable& rest) noexcept;

/// Call this for each wait that completed without suspending. It requests preemption when the
/// budget runs out. Otherwise a task whose source is always ready would never give up its worker.
inline void spend_budget(worker_core& worker) noexcept {
  if (worker.budget == 0) return;
  if (--worker.budget == 0) {
    store_relaxed(worker.stack_limit, worker_core::preemption_requested);
  }
}

/// Polls timers and I/O from inside a computation, and requests preemption if that woke a task.
void inline_poll() noexcept;

/// Call this when branches of a fork complete without suspending. Every so often, it does an inline
/// poll. If only the monitor asked for polls, a worker in a computation would miss events for a
/// whole tick, and for longer if it shared a processor with the monitor.
[[gnu::always_inline]] inline void count_join(worker_core& worker) noexcept {
  if (--worker.joins_until_inline_poll == 0) [[unlikely]] {
    inline_poll();
  }
}

/// Offers `fork` to thieves. The caller either takes it back with forks.retract(), or leaves it for
/// the worker's loop to run.
[[gnu::always_inline]] inline void push_fork(worker_core& worker, runnable& fork) noexcept {
  if (!worker.forks.try_push_deep(&fork)) [[unlikely]] {
    worker.owner->push_fork(fork);
  }
}

/// While this exists, fork_join() calls its functions in order, and so neither throws `cancelled`
/// nor changes threads. Hold one while user code runs under state that belongs to the thread.
class [[nodiscard]] outside_compute {
public:
  outside_compute() noexcept : hidden_(this_worker().computing) {
    if (hidden_ != nullptr) this_worker().computing = nullptr;
  }
  outside_compute(outside_compute&&) = delete;
  ~outside_compute() {
    if (hidden_ != nullptr) this_worker().computing = hidden_;
  }

private:
  hand_over* hidden_;
};

[[nodiscard]] inline bool in_simulation() noexcept {
  const executor* owner = this_worker().owner;
  return owner != nullptr && owner->is_simulated;
}

/// Makes this_worker() return the external threads' core on the calling thread from now on.
void become_external_thread() noexcept;

/// Starts the task whose cancellation scope is `root`, with `first` as its first runnable.
[[gnu::always_inline]] inline void launch(task_root& root, runnable& first,
                                          const launch_site& site = {}) {
  executor* owner = site.runtime != nullptr ? site.runtime : this_worker().owner;
  if (owner == nullptr) refuse_external_thread(site.starts_at_once ? "schedule" : "spawn");
  owner->launch(root, first, site);
}

/// Objects of a class with this base are allocated from the calling worker's frame cache.
struct frame_allocated {
  // NOLINTNEXTLINE(misc-new-delete-overloads): the matching delete takes the size.
  [[gnu::always_inline]] static void* operator new(std::size_t size) {
    return this_worker().frames.allocate(size);
  }
  [[gnu::always_inline]] static void operator delete(void* memory, std::size_t size) noexcept {
    this_worker().frames.free(memory, size);
  }
};

}  // namespace forkline::detail
