// The part of completion_queue that does not depend on the futures' type. It holds the shared
// states of the futures, and orders them as they complete.
//
// Each future has an entry, which is registered as a listener on its state. When the future
// completes, the entry moves from `running_` to the oldest waiting request or, if no task is
// waiting, to `done_`. The wait queue's lock guards both lists.
//
// A listener is called with its state locked, so the lock order is the state first and the queue
// second. Nothing here may call into a state while it holds the queue's lock.
#pragma once

#include <forkline/detail/future/future_state.hpp>
#include <forkline/detail/sync/queued_wait.hpp>
#include <forkline/errors.hpp>

#include <atomic>
#include <cstddef>
#include <list>

namespace forkline::detail {

class completion_list {
public:
  struct entry final : future_listener {
    void on_done() noexcept override;

    completion_list* owner = nullptr;
    std::list<entry>::iterator position;
    state_ptr<future_core> state;
    std::size_t index = 0;
    bool cancel_requested = false;
  };

  /// Holds the entry that was taken. If `taken` is empty, `error` says why.
  struct take_result {
    std::list<entry> taken;
    errc error = errc::end_of_stream;
  };

  struct request : wait_queue::node, take_result {};

  completion_list() = default;
  completion_list(const completion_list&) = delete;
  completion_list& operator=(const completion_list&) = delete;
  ~completion_list();

  std::size_t add(state_ptr<future_core> state);
  void cancel() noexcept;
  [[nodiscard]] std::size_t size() const noexcept;

  [[nodiscard]] take_result try_take() noexcept;
  /// Returns true if `waiting` has its result. Otherwise it has been queued.
  [[nodiscard]] bool take_or_queue(request& waiting) noexcept;
  /// Works like wait_queue::withdraw().
  [[nodiscard]] static bool withdraw(completion_list* list, request& waiting) noexcept {
    return wait_queue::withdraw(&list->waiters_, waiting);
  }

private:
  /// Marks a running future that has not been asked to cancel, and returns it. Returns null if
  /// there is none.
  [[nodiscard]] state_ptr<future_core> next_to_cancel() noexcept;
  /// Moves the oldest completed entry, if any, to `out`. Returns false if the caller has to wait,
  /// because no future has completed but some are running.
  [[nodiscard]] bool take_locked(take_result& out) noexcept;

  mutable wait_queue waiters_;
  std::list<entry> running_;  // Entries with `cancel_requested` are at the back.
  std::list<entry> done_;     // In order of completion.
  std::size_t added_ = 0;

  /// The number of threads inside cancel(). The destructor waits for them, because a task that a
  /// cancellation wakes may destroy the list before cancel() has returned.
  std::atomic<unsigned> cancellers_{0};
};

}  // namespace forkline::detail
