// The inside of a completion_queue: futures' states, of any type, sorted as they finish.
//
// The wait queue's lock guards both lists. Each entry listens to its state, and when told moves
// from `running_` to the first waiter, or else to `done_`. A listener is called with its state
// locked, so that lock comes first: nothing here calls a state while it holds the queue's.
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
    std::list<entry>::iterator place;
    state_ptr<future_core> state;
    std::size_t index = 0;
    bool was_told_to_cancel = false;
  };

  /// Holds the entry that was taken, or else says why there is none.
  struct request : wait_queue::node {
    std::list<entry> taken;
    errc error = errc::end_of_stream;
  };

  struct immediate_request final : request {
    void on_notified() noexcept override {}
  };

  completion_list() = default;
  completion_list(const completion_list&) = delete;
  completion_list& operator=(const completion_list&) = delete;
  ~completion_list();

  std::size_t add(state_ptr<future_core> state);
  void cancel() noexcept;
  [[nodiscard]] std::size_t size() const noexcept;

  void try_take(immediate_request& asking) noexcept;
  /// True if it has ended. Otherwise `asking` is queued.
  [[nodiscard]] bool take_or_queue(request& asking) noexcept;
  /// As wait_queue::withdraw().
  [[nodiscard]] static bool withdraw(completion_list* list, request& asking) noexcept;

private:
  [[nodiscard]] state_ptr<future_core> next_to_cancel() noexcept;
  [[nodiscard]] bool take_locked(request& asking) noexcept;

  mutable wait_queue waiters_;
  std::list<entry> running_;  // Those told to cancel are at the back.
  std::list<entry> done_;     // Oldest first.
  std::size_t added_ = 0;

  /// Threads inside cancel(). A task that one of them woke may destroy the list before it is out.
  std::atomic<unsigned> cancellers_{0};
};

}  // namespace forkline::detail
