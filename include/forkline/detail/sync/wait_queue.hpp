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
// never has to skip a node or undo a decision. The exchanges publish no data, and only their order
// matters, so they are relaxed.
//
// The node itself outlives a late canceller. The canceller holds the lock of the waiter's context,
// which the woken waiter must take before it can be destroyed.
#pragma once

#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/detail/base/spin_lock.hpp>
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

  protected:
    node() noexcept {}
    node(node&&) noexcept : node() {}
    node& operator=(node&&) noexcept {
      phase_.store(phase::queued, std::memory_order_relaxed);
      return *this;
    }
    ~node() = default;

  private:
    friend wait_queue;

    list_link<node> link_;  // In the queue's list, and once notified in the notifying guard's.
    std::atomic<phase> phase_{phase::queued};
  };

  using node_list = intrusive_list<node, &node::link_>;

  /// Holds the queue's lock and gives access to its nodes. The destructor unlocks, and then calls
  /// on_notified() on the nodes that were notified through this guard, oldest first.
  class [[nodiscard]] guard {
  public:
    explicit guard(wait_queue& queue) noexcept : queue_(queue) { queue_.lock_.lock(); }
    guard(const guard&) = delete;
    guard& operator=(const guard&) = delete;
    ~guard() {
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

    void push(node& added) noexcept { queue_.nodes_.push_back(added); }

    /// Takes the oldest node out of the queue, which must not be empty. The node is not woken until
    /// the guard is destroyed, so the caller can still write its result.
    void notify_front() noexcept {
      node& first = *queue_.nodes_.pop_front();
      if (first.phase_.exchange(phase::notified, std::memory_order_relaxed) == phase::cancelling) {
        ++queue_.late_cancellers_;
      }
      notified_.push_back(first);
    }

    void notify_all() noexcept {
      while (front() != nullptr) notify_front();
    }

  private:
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
    if (waiting.phase_.exchange(phase::cancelling, std::memory_order_relaxed) == phase::notified) {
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
