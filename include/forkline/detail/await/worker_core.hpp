// The part of a worker that awaits and forks use inline.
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

class timer_queue;

struct worker_core {
  /// As a stack limit: every await takes the slow path.
  static constexpr std::uintptr_t preemption_requested = std::numeric_limits<std::uintptr_t>::max();

  [[nodiscard]] bool is_preemption_requested() const noexcept {
    return load_relaxed(stack_limit) == preemption_requested;
  }

  // Owning thread only.
  context* current = nullptr;  // Of the code that is running.
  runnable* next = nullptr;    // To run when the running job has returned; see operation.hpp.
  executor* owner = nullptr;   // Null on a thread that is no worker.
  std::uint32_t budget = 0;    // Waits that may still end at once before others get a turn.
  std::uint32_t joins_until_inline_poll = 1;

  /// An await deeper in the stack than this takes the slow path. Any thread may raise it to
  /// `attention`, so one comparison guards the stack and keeps timers and sockets prompt.
  std::atomic<std::uintptr_t> stack_limit{preemption_requested};
  /// The co_await that this turn last began or resumed. Any thread may read it, for diagnostics.
  /// An integer, because g++ takes the store of a void pointer to change every other pointer.
  std::atomic<std::uintptr_t> last_await{0};

  timer_queue* timers = nullptr;
  frame_cache frames;
  work_deque<runnable> forks;
};

/// Never null: other threads share one core that has no owner and is never written.
extern "C" constinit thread_local worker_core* forkline_this_worker;

/// A compiler may keep a thread_local's address across a suspension or a fiber switch, after which
/// the code runs on another thread. It cannot keep this.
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
  return stack_pointer() < load_relaxed(worker.stack_limit);
}

/// The slow path of an await: serves timers and I/O. True if the stack is deep or other work is
/// waiting: then `rest` will be run later, in the current context, and may be gone already.
[[nodiscard]] bool checkpoint(runnable& rest) noexcept;

/// For a wait that ended at once. Without it, a source that is always ready would hold the worker.
inline void spend_budget(worker_core& worker) noexcept {
  if (worker.budget == 0) return;
  if (--worker.budget == 0) {
    store_relaxed(worker.stack_limit, worker_core::preemption_requested);
  }
}

/// Serves timers and I/O, and asks for a checkpoint if that woke anything.
void inline_poll() noexcept;

/// For branches that ended at once. The monitor alone would leave a computation's worker blind for
/// a whole tick, and longer if the two share a processor.
[[gnu::always_inline]] inline void count_join(worker_core& worker) noexcept {
  if (--worker.joins_until_inline_poll == 0) [[unlikely]] {
    inline_poll();
  }
}

/// Offers `fork` to thieves. The caller takes it back with forks.retract(), or leaves it to the
/// worker's loop.
[[gnu::always_inline]] inline void push_fork(worker_core& worker, runnable& fork) noexcept {
  if (!worker.forks.try_push_deep(&fork)) [[unlikely]] {
    worker.owner->push_fork(fork);
  }
}

[[nodiscard]] inline bool in_simulation() noexcept {
  const executor* owner = this_worker().owner;
  return owner != nullptr && owner->is_simulated;
}

/// From now on, this_worker() gives the calling thread the core of external threads.
void become_external_thread() noexcept;

/// Starts the task whose cancellation scope is `root`, with `first` as its first runnable.
inline void launch(task_root& root, runnable& first, const launch_site& site = {}) {
  const char* caller = site.starts_at_once ? "schedule" : "spawn";
  (site.runtime != nullptr ? *site.runtime : current_executor(caller)).launch(root, first, site);
}

/// A base whose objects are allocated from the frame cache.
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
