// The waits of a condition variable.
//
// A wait passes through two queues: first the condition variable's, then the mutex's. Whoever takes
// it out of the first queue, whether to notify or to cancel it, also locks the mutex on its behalf
// or puts it in the mutex's queue. It is never withdrawn from that second queue. So the task wakes
// only once, and already holds the mutex when it does.
//
// The wait joins the condition variable's queue before it unlocks the mutex, so it cannot miss a
// notification from a task that locks the mutex afterwards.
#pragma once

#include <forkline/detail/sync/permit_wait.hpp>

#include <optional>
#include <utility>

namespace forkline::detail {

inline constexpr const char* unlocked_guard_message =
    "condition_variable::wait() was given a guard that holds no lock: pass the one from "
    "scoped_lock(), before it is unlocked or moved from";

/// The base class is the node for the mutex's queue, and `condition_node_` is the node for the
/// condition variable's queue.
class [[nodiscard]] condition_wait final
    : public queued_wait<condition_wait, void, semaphore_core::request> {
public:
  condition_wait(wait_queue& waiters, const held_permits& lock) noexcept
      : queued_wait(1), waiters_(&waiters), lock_(&lock) {}

private:
  friend primitive_wait;

  struct condition_node final : wait_queue::node {
    void on_notified() noexcept override { owner->relock(); }
    condition_wait* owner = nullptr;
  };

  bool attempt() noexcept { return lock_->count() == 0; }
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  const char* waits_for() const noexcept override { return "a condition_variable"; }
  void finish() const;
  void run() noexcept override;

  /// Acquires the mutex or queues for it. The task is woken once it holds the mutex.
  void relock() noexcept;

  wait_queue* waiters_;
  const held_permits* lock_;
  condition_node condition_node_;
};

/// Repeats a condition_wait until the predicate is true. It is the slot of each of those waits.
template <class Predicate>
class [[nodiscard]] predicate_wait final : public wrapper<predicate_wait<Predicate>, void, void> {
public:
  template <class F>
  predicate_wait(wait_queue& waiters, const held_permits& lock, F&& ready)
      : waiters_(&waiters), lock_(&lock), ready_(std::forward<F>(ready)) {}

  [[nodiscard]] bool begin(slot<void>& out) noexcept {
    worker_core& worker = this_worker();
    this->out_ = &out;
    spend_budget(worker);
    if (cancel_requested(*worker.current)) {
      out.set_cancelled();
    } else if (lock_->count() == 0) {
      out.set_usage_error(unlocked_guard_message);
    } else {
      return check();
    }
    return true;
  }

private:
  /// Tests the predicate, and waits again while it is false. Returns true if the whole operation
  /// has completed, and false if a wait is in progress; run() is called when that wait completes.
  bool check() noexcept {
    while (this->status() == completion_status::pending || this->has_value()) {
      this->clear();
      try {
        if (ready_()) {
          this->out_->set_value();
          return true;
        }
      } catch (...) {
        this->out_->set_current_exception();
        return true;
      }
      if (!wait_.emplace(*waiters_, *lock_).start(*this)) return false;
    }
    this->out_->set_failure_from(*this);
    return true;
  }

  void run() noexcept override {
    if (check()) this_worker().next = this->out_;
  }

  wait_queue* waiters_;
  const held_permits* lock_;
  Predicate ready_;
  std::optional<condition_wait> wait_;
};

}  // namespace forkline::detail
