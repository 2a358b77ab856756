// A depth-first walk of a runtime's cancellation tree, from any thread.
//
// Like cancel(), it holds the lock of every context from the root down to where it stands. So the
// node that it shows cannot leave the tree, and a waiter cannot resume. It needs nothing of any
// worker, and a task holds none of those locks between awaits, so a stuck one does not hold it up.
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

  /// Parents come before children, and siblings newest first; null ends it. The node is valid until
  /// the next call, and locked if it is a context.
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

  std::span<task_list> lists_;  // Those not yet begun.
  context* locked_ = nullptr;   // The lowest.
  tree_node* upcoming_ = nullptr;
};

}  // namespace forkline::detail
