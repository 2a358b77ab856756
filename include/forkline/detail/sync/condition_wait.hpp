// The waits of a condition variable.
//
// A wait stands in two queues in turn: the variable's, then the mutex's. Whoever takes it out of
// the first, to notify or to cancel it, puts it in the second. So it wakes once, holding the mutex,
// and nothing withdraws it from there. It joins the first before it unlocks, and misses no
// notification.
#pragma once

#include <forkline/detail/sync/permit_wait.hpp>

#include <optional>
#include <utility>

namespace forkline::detail {

inline constexpr const char* unlocked_guard_message =
    "condition_variable::wait() was given a guard that holds no lock: pass the one from "
    "scoped_lock(), before it is unlocked or moved from";

/// Its base is its place in the mutex's queue, and the listener its place in the variable's.
class [[nodiscard]] condition_wait final
    : public queued_wait<condition_wait, void, semaphore_core::request> {
public:
  condition_wait(wait_queue& waiters, const held_permits& lock) noexcept
      : queued_wait(1), waiters_(&waiters), lock_(&lock) {}

private:
  friend primitive_wait;

  struct listener final : wait_queue::node {
    void on_notified() noexcept override { owner->lock_again(); }
    condition_wait* owner = nullptr;
  };

  bool attempt() noexcept { return lock_->count() == 0; }
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  const char* waits_for() const noexcept override { return "a condition_variable"; }
  void finish() const;

  void lock_again() noexcept;

  wait_queue* waiters_;
  const held_permits* lock_;
  listener listener_;
};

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
  /// True if it has ended.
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
      if (!round_.emplace(*waiters_, *lock_).start(*this)) return false;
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
  std::optional<condition_wait> round_;
};

}  // namespace forkline::detail
