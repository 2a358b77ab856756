// The protocol is described in tree_walk.hpp.
#include "runtime/diagnostics/tree_walk.hpp"

#include <pthread.h>

#include <chrono>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>

namespace forkline::detail {
namespace {

/// Sleeps for as long as a thread that waits for a spin lock does, so that each such thread gets a
/// chance at its lock.
void let_others_lock() noexcept { std::this_thread::sleep_for(std::chrono::microseconds(50)); }

/// Takes the lock of a context whose child the caller has locked. Returns false if the holder may
/// be a cancel() that is waiting for that child.
bool lock_out_of_order(context& parent) noexcept {
  // cancel() marks a context as soon as it has locked it. But the children of a marked context also
  // take its lock, to leave it, so a few failures do not show that cancel() is still there.
  constexpr unsigned tries_between_sleeps = 64;
  constexpr unsigned sleeps_once_marked = 4;
  for (unsigned sleeps = 0; sleeps < sleeps_once_marked;) {
    for (unsigned tries = 0; tries < tries_between_sleeps; ++tries) {
      if (parent.lock.try_lock()) return true;
      spin_pause();
    }
    if (parent.has(context::is_cancelled)) ++sleeps;
    let_others_lock();
  }
  return false;
}

/// Returns the mutex with which walks take turns. A fork() may copy it while another thread holds
/// it, so the child starts with a new one.
std::mutex& walk_mutex() noexcept {
  static constinit std::mutex mutex;
  [[maybe_unused]] static const int is_registered =
      pthread_atfork(nullptr, nullptr, [] { std::construct_at(&mutex); });
  return mutex;
}

}  // namespace

tree_walk::tree_walk(std::span<task_list> lists, std::function<void()> pause) noexcept
    : lists_(lists), pause_(std::move(pause)) {}

tree_node* tree_walk::next() noexcept {
  for (pause_if_due(); upcoming_ == nullptr; pause_if_due()) {
    if (deepest_ != nullptr) {
      ascend();
    } else if (is_lost_ || lists_.empty()) {
      return nullptr;
    } else {
      highest_ = &lists_.back();
      descend(*highest_);
      lists_ = lists_.first(lists_.size() - 1);
    }
  }
  ++nodes_since_pause_;
  tree_node* node = upcoming_;
  if (node->kind == node_kind::waiter) {
    upcoming_ = node->link.next;
  } else {
    descend(*static_cast<context*>(node));
  }
  return node;
}

void tree_walk::descend(context& child) noexcept {
  child.lock.lock();
  deepest_ = &child;
  upcoming_ = child.children.front();
}

void tree_walk::ascend() noexcept {
  if (deepest_->parent == nullptr) return unlock_all();
  if (!lock_parent()) return;
  upcoming_ = deepest_->link.next;
  std::exchange(deepest_, deepest_->parent)->lock.unlock();
}

void tree_walk::pause_if_due() noexcept {
  if (nodes_since_pause_ < nodes_between_pauses || upcoming_ == nullptr || !pause_) return;
  if (upcoming_ == deepest_->children.front()) {
    nodes_since_pause_ = 0;
    unlock_above(*deepest_);
    pause_();
  } else if (nodes_since_pause_ >= 2 * nodes_between_pauses) {
    nodes_since_pause_ = 0;
    pause_at_bookmark();
  }
}

void tree_walk::pause_at_bookmark() noexcept {
  context& owner = *deepest_;
  if (owner.parent != nullptr) {  // A root needs no lock to keep it alive.
    if (!lock_parent()) return;
    unlock_above(*owner.parent);
  }
  // The bookmark goes before `upcoming_`, which is not the first child. cancel() skips a shield.
  context bookmark;
  bookmark.kind = node_kind::shield;
  bookmark.link = {.next = upcoming_, .previous = upcoming_->link.previous};
  bookmark.link.previous->link.next = &bookmark;
  upcoming_->link.previous = &bookmark;

  owner.lock.unlock();
  pause_();
  owner.lock.lock();
  upcoming_ = bookmark.link.next;
  owner.children.remove(bookmark);
}

bool tree_walk::lock_parent() noexcept {
  if (highest_ != deepest_) return true;
  if (lock_out_of_order(*deepest_->parent)) {
    highest_ = deepest_->parent;
    return true;
  }
  is_lost_ = true;
  unlock_all();
  return false;
}

void tree_walk::unlock_above(context& kept) noexcept {
  for (const context* node = &kept; node != highest_; node = node->parent) {
    node->parent->lock.unlock();
  }
  highest_ = &kept;
}

void tree_walk::unlock_all() noexcept {
  // From the bottom up, so that each context is alive until it has been unlocked.
  while (deepest_ != nullptr) {
    std::exchange(deepest_, deepest_ == highest_ ? nullptr : deepest_->parent)->lock.unlock();
  }
  highest_ = nullptr;
  upcoming_ = nullptr;
}

void walk_tree(live_tasks& tasks, const std::function<void(tree_walk&)>& read) {
  // Losing the place is rare. So that the reading ends, the walk after these does not pause.
  constexpr int walks_that_pause = 4;
  const std::lock_guard turn(walk_mutex());
  for (int walks = 0;; ++walks) {
    tree_walk walk(tasks.lists(),
                   walks < walks_that_pause ? std::function<void()>(let_others_lock) : nullptr);
    read(walk);
    if (!walk.is_lost()) return;
  }
}

}  // namespace forkline::detail
