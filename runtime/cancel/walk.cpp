// The walk of cancel(), which marks a subtree depth first and interrupts its waiters.
//
// Every child needs its parent's lock to start, to wait and to end. So the walk holds only the lock
// of the context that it is in, and that of one child while it marks it. In a long list of children
// it releases the lock after each batch, and leaves a bookmark in the list to keep its place. New
// children go to the front of the list, and find the mark by themselves.
//
// The contexts from the target down to the walk's position must stay alive and linked meanwhile:
//
//   - The walk sets `is_visited` on each context that has children, under that context's lock. It
//     clears the flag as its last access.
//   - The context's owner calls outwait_cancel() before it unlinks the context. The last child has
//     left by then, under the same lock, so the owner sees the flag, and it cannot be set later.
//
// The owner's wait is short. Its context has no child left, so the walk is about to leave it.
//
// A task leaves a root of the tree without waiting, and waits in its destructor. A root can only be
// the walk's target, so in the target's list the walk always keeps its place with a bookmark.
#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <algorithm>
#include <utility>

#include "runtime/base/backoff.hpp"
#include "runtime/cancel/interrupt.hpp"

namespace forkline::detail {
namespace {

/// Marks `node` as cancelled, unless it is already. Returns true if the caller must now visit its
/// children, and the node is then locked and has the flag `is_visited`.
bool begin_visit(context& node) noexcept {
  node.lock.lock();
  if (!node.has(context::is_cancelled)) {
    const bool has_children = !node.children.empty();
    // Count first, so that the release below publishes the count. A thread that has seen the mark
    // then never finds a count of zero in cancel_requested().
    node.nearest_scope->cancelled_contexts.fetch_add(1, std::memory_order_relaxed);
    const std::uint16_t added = context::is_cancelled | (has_children ? context::is_visited : 0);
    // Release: pairs with the acquire in context::has().
    if ((node.flags.fetch_or(added, std::memory_order_acq_rel) & context::is_watched) != 0) {
      forget_searches(*node.nearest_scope);
    }
    if (has_children) return true;
  }
  node.lock.unlock();
  return false;
}

void end_visit(context& node) noexcept {
  constexpr auto others = static_cast<std::uint16_t>(~context::is_visited);
  // Release: pairs with the acquire in outwait_cancel(). The node may be gone from here on.
  node.flags.fetch_and(others, std::memory_order_release);
}

/// A place in a list of children. To any other walk it is an empty shield. Hold the lock of the
/// list's owner for both calls.
class bookmark {
public:
  void put_after(tree_node& child, context& owner) noexcept {
    node_.kind = node_kind::shield;
    node_.inherit_from(owner);
    owner.children.insert_after(child, node_);
  }
  /// Returns the child that follows the bookmark, or null.
  [[nodiscard]] tree_node* take_out() noexcept {
    tree_node* const next = node_.link.next;
    node_.parent->children.remove(node_);
    return next;
  }

private:
  context node_;
};

class cancel_walk {
public:
  cancel_walk(context& target, unsigned batch_size) noexcept
      : target_(target), locked_(&target), batch_size_(batch_size) {}

  /// begin_visit() must have returned true for the target. Returns the longest batch.
  unsigned run() noexcept {
    tree_node* child = target_.children.front();
    while (child != nullptr || locked_ != &target_) {
      child = child != nullptr ? visit(*child) : ascend();
    }
    target_.lock.unlock();
    end_visit(target_);
    return longest_batch_;
  }

private:
  // Each of these returns the next child of `locked_`, or null at the end of its list.

  tree_node* visit(tree_node& child) noexcept {
    longest_batch_ = std::max(longest_batch_, ++batch_);
    if (child.kind == node_kind::waiter) {
      interrupt(static_cast<waiter&>(child));
    } else if (child.kind != node_kind::shield && begin_visit(static_cast<context&>(child))) {
      return descend(static_cast<context&>(child));
    }
    if (batch_ < batch_size_ || child.link.next == nullptr) return child.link.next;
    return pause_after(child);
  }

  tree_node* descend(context& child) noexcept {
    if (locked_ == &target_) in_target_.put_after(child, target_);
    std::exchange(locked_, &child)->lock.unlock();
    batch_ = 0;
    return child.children.front();
  }

  tree_node* ascend() noexcept {
    context& finished = *std::exchange(locked_, locked_->parent);
    finished.lock.unlock();
    locked_->lock.lock();
    batch_ = 0;
    tree_node* const next = locked_ == &target_ ? in_target_.take_out() : finished.link.next;
    end_visit(finished);
    return next;
  }

  tree_node* pause_after(tree_node& child) noexcept {
    bookmark place;
    place.put_after(child, *locked_);
    locked_->lock.unlock();
    // The lock is not fair. A thread that waits for it looks once in this time.
    pause_for(backoff::pauses_per_spin);
    locked_->lock.lock();
    batch_ = 0;
    return place.take_out();
  }

  context& target_;
  context* locked_;
  bookmark in_target_;  // In the target's list while the walk is further down.
  unsigned batch_size_;
  unsigned batch_ = 0;  // The children handled since `locked_` was locked.
  unsigned longest_batch_ = 0;
};

}  // namespace

unsigned cancel_subtree(context& target, unsigned batch_size) noexcept {
  return begin_visit(target) ? cancel_walk(target, batch_size).run() : 0;
}

void context::wait_until_unvisited() const noexcept {
  for (backoff delay; has(is_visited);) delay.wait();
}

}  // namespace forkline::detail
