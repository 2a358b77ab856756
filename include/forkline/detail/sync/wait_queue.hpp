// The one queue of waiters, under every lock, signal and channel.
//
// A spin lock guards the list and the state of the primitive that owns it. Whoever takes a node out
// of the list decides its wait: a server, or a canceller that withdraws it. Served nodes are woken
// after the unlock, and from then on the server does not touch the queue, which they may destroy.
//
// That leaves a canceller, which may come so late that its node was served and the queue is gone.
// So each side exchanges the node's phase, and the canceller does so before it goes near the queue:
//
//   - It finds `served`: it has lost, and touches nothing else.
//   - It finds `queued`, and goes for the lock. If the node is served meanwhile, the server finds
//     `leaving` and counts a visitor, for which retire() waits. The canceller has lost here too.
//
// A server never has to skip a node or take a decision back, and serving wins every tie. The
// exchanges carry no data: that one of them comes first is all that matters, so they are relaxed.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/errors.hpp>

#include <atomic>
#include <cstdint>
#include <utility>

namespace forkline::detail {

/// What the queue is written against. A model checker supplies its own.
struct native_locking : native_atomics {
  using lock = spin_lock;
  /// Lets another thread finish a step of a few instructions.
  static void yield() noexcept;
};

template <class Atomics>
class basic_wait_queue {
  enum class phase : std::uint8_t { queued, notified, leaving };

public:
  /// Lives in whatever waits, and is queued at most once. Moving gives a fresh node.
  class node {
  public:
    /// Called with the queue unlocked, and perhaps gone. It may end the life of *this.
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
    friend basic_wait_queue;

    // Set by push().
    node* next_;
    node* previous_;  // Means nothing in the first node.
    typename Atomics::template atomic<phase> phase_{phase::queued};
  };

  /// Holds the lock. Its end unlocks, and then wakes in order those whom it served.
  class [[nodiscard]] section {
  public:
    explicit section(basic_wait_queue& queue) noexcept : queue_(queue) { queue_.lock_.lock(); }
    section(const section&) = delete;
    section& operator=(const section&) = delete;
    ~section() {
      queue_.lock_.unlock();  // The queue may be gone from here on.
      while (notified_ != nullptr) std::exchange(notified_, notified_->next_)->on_notified();
    }

    /// The oldest node, or null. Every node of the queue must be a Node.
    template <class Node = node>
    [[nodiscard]] Node* front() const noexcept {
      return static_cast<Node*>(queue_.first_);
    }

    void push(node& last) noexcept {
      last.next_ = nullptr;
      last.previous_ = queue_.last_;
      (queue_.first_ != nullptr ? queue_.last_->next_ : queue_.first_) = &last;
      queue_.last_ = &last;
    }

    void notify_front() noexcept {
      node& first = *queue_.first_;
      queue_.first_ = std::exchange(first.next_, nullptr);
      if (first.phase_.exchange(phase::notified, std::memory_order_relaxed) == phase::leaving) {
        ++queue_.visitors_;
      }
      if (notified_ == nullptr) {
        notified_ = &first;
      } else {
        last_served_->next_ = &first;
      }
      last_served_ = &first;
    }

    void notify_all() noexcept {
      while (front() != nullptr) notify_front();
    }

  private:
    basic_wait_queue& queue_;
    node* notified_ = nullptr;
    node* last_served_ = nullptr;
  };

  /// For a step that touches only the owner's state, and so needs no section.
  [[nodiscard]] typename Atomics::lock& lock() noexcept { return lock_; }

  /// Takes a pushed node out of `queue` and calls `then(section&)`; or returns false if it was
  /// served, in which case `queue` may dangle. At most once for a node, which outlives the call.
  template <class F>
  [[nodiscard]] static bool withdraw(basic_wait_queue* queue, node& waiting, F then) noexcept {
    if (waiting.phase_.exchange(phase::leaving, std::memory_order_relaxed) == phase::notified) {
      return false;
    }
    section held(*queue);
    if (waiting.phase_.load(std::memory_order_relaxed) == phase::notified) {
      --queue->visitors_;
      return false;
    }
    queue->unlink(waiting);
    then(held);
    return true;
  }

  /// For the owner's destructor: returns once no other thread can touch the queue. If it has
  /// waiters, aborts with `complaint`.
  void retire(const char* complaint) noexcept {
    while (true) {
      {
        const section held(*this);
        if (first_ != nullptr) abort_with(complaint);
        if (visitors_ == 0) return;
      }
      Atomics::yield();
    }
  }

private:
  void unlink(node& waiting) noexcept {
    (&waiting == first_ ? first_ : waiting.previous_->next_) = waiting.next_;
    (&waiting == last_ ? last_ : waiting.next_->previous_) = waiting.previous_;
  }

  typename Atomics::lock lock_;
  std::uint32_t visitors_ = 0;  // Cancellers of served nodes, on their way to the lock.
  node* first_ = nullptr;
  node* last_ = nullptr;  // Means nothing while first_ is null.
};

using wait_queue = basic_wait_queue<native_locking>;

}  // namespace forkline::detail
