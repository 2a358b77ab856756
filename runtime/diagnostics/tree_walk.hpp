// A depth-first walk of a runtime's cancellation tree, which any thread may make while tasks run.
//
// Like cancel(), the walk holds the lock of every context from the root down to its position. A
// node needs its parent's lock to leave the tree, so the current node cannot be destroyed and, if
// it is a waiter, cannot resume. The walk needs no help from any worker. A task holds none of these
// locks between its awaits, so a stuck task does not delay the walk.
#pragma once

#include "runtime/scheduler/live_tasks.hpp"

#include <forkline/detail/cancel/context.hpp>

#include <span>
#include <utility>

namespace forkline::detail {

class tree_walk {
public:
  explicit tree_walk(live_tasks& tasks) noexcept : lists_(tasks.lists()) {}
  tree_walk(const tree_walk&) = delete;
  tree_walk& operator=(const tree_walk&) = delete;
  ~tree_walk() {
    while (locked_ != nullptr) ascend();
  }

  /// Returns the next node, or null at the end. Parents come before their children, and siblings
  /// come newest first. The node is valid until the next call. If it is a context, it is locked.
  [[nodiscard]] tree_node* next() noexcept {
    while (upcoming_ == nullptr) {
      if (locked_ != nullptr) {
        ascend();
      } else if (lists_.empty()) {
        return nullptr;
      } else {
        descend(lists_.back());
        lists_ = lists_.first(lists_.size() - 1);
      }
    }
    tree_node* node = upcoming_;
    if (node->kind == node_kind::waiter) {
      upcoming_ = node->link.next;
    } else {
      descend(*static_cast<context*>(node));
    }
    return node;
  }

private:
  void descend(context& child) noexcept {
    child.lock.lock();
    locked_ = &child;
    upcoming_ = child.children.front();
  }

  void ascend() noexcept {
    upcoming_ = locked_->parent != nullptr ? locked_->link.next : nullptr;
    std::exchange(locked_, locked_->parent)->lock.unlock();
  }

  std::span<task_list> lists_;  // The roots that have not been visited yet.
  context* locked_ = nullptr;   // The deepest context that is locked.
  tree_node* upcoming_ = nullptr;
};

}  // namespace forkline::detail
