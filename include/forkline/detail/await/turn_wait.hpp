// How a task that could run, but has yielded or was preempted, waits for a worker.
//
// It is a waiter (primitive_wait.hpp) whose source is a turn_queue, so that a cancellation finds
// it. The task then has little left to do but unwind, and is woken instead of waiting for its turn.
// Whoever takes it out of the queue, under the queue's lock, has it: a worker runs it, and cancel()
// wakes it.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>

#include <atomic>
#include <cstddef>

namespace forkline::detail {

class turn_queue;

class turn_wait : public waiter {
public:
  /// Waits at the front or the back of `queue`, which must outlive the wait. Returns false if the
  /// policy is `end` and the context is cancelled. The caller must then queue *this as a woken
  /// task. After true, *this may be gone.
  [[nodiscard]] bool wait_in(turn_queue& queue, bool at_front, if_cancelled policy) noexcept;
  /// For whoever has popped *this, and will not run it yet. It is like wait_in(), at the back.
  [[nodiscard]] bool wait_again_in(turn_queue& queue) noexcept {
    end_wait();
    return wait_in(queue, false, if_cancelled::end);
  }

protected:
  turn_wait() noexcept {}
  turn_wait(turn_wait&&) noexcept : turn_wait() {}
  turn_wait& operator=(turn_wait&&) noexcept { return *this; }
  ~turn_wait() = default;

  /// run() must call this first.
  void end_wait() noexcept;

private:
  friend turn_queue;

  bool arm() noexcept final;
  after_cancel on_cancel() noexcept final;
  const char* waits_for() const noexcept final { return "a worker"; }

  turn_queue* queue_ = nullptr;  // Null unless *this is linked into its context.
  bool goes_to_front_ = false;
  // Guarded by the queue's lock.
  bool is_queued_ = false;
  list_link<turn_wait> turn_link_;
};

/// Any thread may use it.
class turn_queue {
public:
  /// These take the task at the front or the back, or return null.
  [[nodiscard]] turn_wait* pop() noexcept;
  [[nodiscard]] turn_wait* pop_back() noexcept;
  /// An estimate, as it takes no lock.
  [[nodiscard]] std::size_t size() const noexcept { return load_relaxed(size_); }

private:
  friend turn_wait;

  void remove(turn_wait& queued) noexcept;

  spin_lock lock_;
  std::atomic<std::size_t> size_{0};  // Written under the lock.
  intrusive_list<turn_wait, &turn_wait::turn_link_> waits_;
};

}  // namespace forkline::detail
