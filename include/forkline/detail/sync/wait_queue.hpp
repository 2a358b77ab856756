// The first-in, first-out queue of waiters under every lock, event and channel.
//
// One spin lock guards both the list of nodes and the state of the primitive that owns the queue.
// Two parties can take a node out of the list, and whichever does so decides how its wait
// completes: a notifier (say, a task that unlocks a mutex), or a canceller that withdraws the node.
// A notifier wakes its nodes only after it has unlocked, and does not touch the queue again,
// because a woken task may destroy the primitive at once.
//
// The hard case is a canceller that comes so late that its node has been notified and the queue
// destroyed. It must find that out without touching the queue. So the notifier and the canceller
// each exchange the node's `phase_`, and the canceller does so before it takes the lock:
//
//   - If the canceller finds `notified`, it has lost the race, and touches nothing else.
//   - If it finds `queued`, it goes on to take the lock. A notifier that gets the lock first finds
//     `cancelling`, notifies the node anyway, and counts a late canceller. prepare_to_destroy()
//     waits for that count to return to zero, so the queue lives until the canceller has locked it
//     and seen that it lost.
//
// So whichever gets the lock first wins, even if the canceller exchanged first, and a notifier
// never has to skip a node or undo a decision. These exchanges publish no data: only their order
// matters.
//
// The node itself outlives a late canceller. The canceller holds the lock of the waiter's context,
// which the woken waiter must take before it can be destroyed.
//
// A node may be one case of a select (choice.hpp). If another case has won, a notifier drops the
// node: it takes it out as if to notify it, but does not call it. The select withdraws each case
// that lost, as a canceller would, and may destroy it as soon as it finds `notified`. So the
// exchange is a dropping notifier's last access to the node.
#pragma once

#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/sync/choice.hpp>
#include <forkline/errors.hpp>

#include <atomic>
#include <cstdint>
#include <utility>

namespace forkline::detail {

/// Gives up the processor for a moment, so that another thread can finish a very short step.
void sleep_briefly() noexcept;

class wait_queue {
  enum class phase : std::uint8_t { queued, notified, cancelling };

public:
  /// A place in the queue, embedded in the operation that waits. It can be queued only once. A move
  /// transfers nothing: it leaves the target as a node that has never been queued.
  class node {
  public:
    /// Called after the queue was unlocked, and perhaps destroyed. The call may destroy *this.
    virtual void on_notified() noexcept = 0;

    [[nodiscard, gnu::always_inline]] case_id as_case() const noexcept {
      if (!is_case()) [[likely]] {
        return {};
      }
      return {shared_choice(), case_number_};
    }

  protected:
    node() noexcept {}
    node(node&&) noexcept : node() {}
    node& operator=(node&&) noexcept {
      phase_.store(phase::queued, std::memory_order_relaxed);
      case_number_ = no_case;
      return *this;
    }
    ~node() = default;

    /// Makes this node a case of the select that shared_choice() returns. A case may be withdrawn
    /// even if it was never pushed.
    void become_case(case_number number) noexcept {
      case_number_ = number;
      phase_.store(phase::notified, std::memory_order_relaxed);
    }
    [[nodiscard]] bool is_case() const noexcept { return case_number_ != no_case; }

  private:
    friend wait_queue;

    /// It is a function and not a member, so that a node is no larger for it.
    [[nodiscard]] virtual choice* shared_choice() const noexcept { return nullptr; }

    list_link<node> link_;  // In the queue's list, and once notified in the notifying guard's.
    std::atomic<phase> phase_{phase::queued};
    case_number case_number_ = no_case;
  };

  using node_list = intrusive_list<node, &node::link_>;

  /// Holds the queue's lock and gives access to its nodes. The destructor unlocks, and then calls
  /// on_notified() on the nodes that were notified through this guard, oldest first.
  class [[nodiscard]] guard {
  public:
    explicit guard(wait_queue& queue) noexcept : queue_(queue) { queue_.lock_.lock(); }
    guard(const guard&) = delete;
    guard& operator=(const guard&) = delete;
    [[gnu::always_inline]] ~guard() {
      queue_.lock_.unlock();  // The queue may be gone from here on.
      // Each node's successor is read first, because on_notified() may destroy the node.
      node* next = notified_.front();
      while (next != nullptr) std::exchange(next, node_list::after(*next))->on_notified();
    }

    /// Returns the oldest node, or null if there is none. Every node in the queue must be a Node.
    template <class Node = node>
    [[nodiscard]] Node* front() const noexcept {
      return static_cast<Node*>(queue_.nodes_.front());
    }

    void push(node& added) noexcept {
      added.phase_.store(phase::queued, std::memory_order_relaxed);
      queue_.nodes_.push_back(added);
    }

    /// Takes a node out of the queue. If it is a case, it must have won. The node is not woken
    /// until the guard is destroyed, so the caller can still write its result.
    void notify(node& waiting) noexcept {
      take_out(waiting);
      notified_.push_back(waiting);
    }
    /// The queue must not be empty.
    void notify_front() noexcept { notify(*front()); }

    /// Takes a case that has lost out of the queue. It may be gone when this returns, so the caller
    /// must not hold the lock of its choice.
    void drop(node& lost) noexcept { take_out(lost); }

    /// Notifies a node and returns true, unless it is a case that has lost. That one it drops.
    bool notify_or_drop(node& waiting) noexcept {
      const bool has_won = waiting.as_case().try_win();
      has_won ? notify(waiting) : drop(waiting);
      return has_won;
    }

    void notify_all() noexcept {
      while (front() != nullptr) notify_or_drop(*front());
    }

  private:
    void take_out(node& waiting) noexcept {
      queue_.nodes_.remove(waiting);
      // Release: pairs with the acquire in withdraw(), after which a dropped node may be destroyed.
      if (waiting.phase_.exchange(phase::notified, std::memory_order_release) ==
          phase::cancelling) {
        ++queue_.late_cancellers_;
      }
    }

    wait_queue& queue_;
    node_list notified_;
  };

  /// The bare lock, for a step that touches only the owner's state and so needs no guard.
  [[nodiscard]] spin_lock& lock() noexcept { return lock_; }

  /// Cancels the wait of a node that was pushed. If the node is still in `queue`, this removes it,
  /// calls `then(guard&)` with the lock held and returns true. If the node has been notified, this
  /// returns false; `queue` may dangle in that case, which is why the function is static.
  /// Call it at most once for each node. The node must outlive the call.
  template <class F>
  [[nodiscard]] static bool withdraw(wait_queue* queue, node& waiting, F then) noexcept {
    // Acquire: pairs with the release in take_out().
    if (waiting.phase_.exchange(phase::cancelling, std::memory_order_acquire) == phase::notified) {
      return false;
    }
    guard locked(*queue);
    if (waiting.phase_.load(std::memory_order_relaxed) == phase::notified) {
      --queue->late_cancellers_;
      return false;
    }
    queue->nodes_.remove(waiting);
    then(locked);
    return true;
  }

  /// The same, for an owner that has no state to update when a waiter leaves.
  [[nodiscard]] static bool withdraw(wait_queue* queue, node& waiting) noexcept {
    return withdraw(queue, waiting, [](guard&) {});
  }

  /// The owner's destructor must call this. It returns once no notifier or canceller can still
  /// touch the queue. If the queue has waiters, it aborts the process with `message`.
  void prepare_to_destroy(const char* message) noexcept;

private:
  spin_lock lock_;
  std::uint32_t late_cancellers_ = 0;  // They will take the lock, but their nodes were notified.
  node_list nodes_;
};

}  // namespace forkline::detail
