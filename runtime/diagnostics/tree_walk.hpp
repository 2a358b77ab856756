// A depth-first walk of a runtime's cancellation tree, which any thread may make while tasks run.
//
// Like cancel(), the walk locks each context on its way down. A node needs its parent's lock to
// leave the tree, so the current node cannot be destroyed and, if it is a waiter, cannot resume.
// The walk needs no help from any worker. A task holds none of these locks between its awaits, so a
// stuck task does not delay the walk.
//
// A task needs the lock of its list or scope to start or end, so a long walk must not keep those
// locks. It pauses now and then, and keeps only one. That is enough to hold its place: a locked
// context that has a child cannot finish, and so neither can its ancestors.
//
// - Usually the walk pauses just after it has entered a context, and keeps that context's lock.
// - In a long list of waiters or unstarted tasks there is no such context. The walk then puts a
//   bookmark in the list, and keeps the lock of the context above the list's owner.
//
// On its way back up, the walk needs a parent's lock while it holds the child's. That is against
// the order of the locks, so it only tries. A cancel() may hold the parent and be waiting for the
// child. The walk then lets go, which loses its place, and has to be made again. The only other
// code that locks a parent and then its child is another walk, so walks take turns.
#pragma once

#include "runtime/scheduler/live_tasks.hpp"

#include <forkline/detail/cancel/context.hpp>

#include <cstddef>
#include <functional>
#include <span>

namespace forkline::detail {

class tree_walk {
public:
  /// The walk pauses after at least this many nodes, and at most twice as many. A dump reads this
  /// many in about 150 µs, which is a little longer than a pause.
  static constexpr std::size_t nodes_between_pauses = 2048;

  /// `pause` is called at each pause, and must not throw. If it is empty, the walk never pauses,
  /// and so cannot lose its place.
  tree_walk(std::span<task_list> lists, std::function<void()> pause) noexcept;
  tree_walk(const tree_walk&) = delete;
  tree_walk& operator=(const tree_walk&) = delete;
  ~tree_walk() { unlock_all(); }

  /// Returns the next node, or null at the end or if the walk has lost its place. Parents come
  /// before their children, and siblings come newest first. The node is valid until the next call.
  /// If it is a context, it is locked.
  [[nodiscard]] tree_node* next() noexcept;
  [[nodiscard]] bool is_lost() const noexcept { return is_lost_; }

private:
  void descend(context& child) noexcept;
  void ascend() noexcept;
  void pause_if_due() noexcept;
  void pause_at_bookmark() noexcept;
  /// Makes sure that the parent of `deepest_` is locked. Returns false if the walk is now lost.
  [[nodiscard]] bool lock_parent() noexcept;
  void unlock_above(context& kept) noexcept;
  void unlock_all() noexcept;

  std::span<task_list> lists_;  // The roots that have not been visited yet.
  std::function<void()> pause_;
  // Every context from `highest_` down to `deepest_` is locked. Both are null if none is.
  context* highest_ = nullptr;
  context* deepest_ = nullptr;
  tree_node* upcoming_ = nullptr;  // A child of `deepest_`.
  std::size_t nodes_since_pause_ = 0;
  bool is_lost_ = false;
};

/// Calls `read` with a walk of the runtime's tree, and again with a new walk if that one has lost
/// its place. Only what the last call has read is complete.
void walk_tree(live_tasks& tasks, const std::function<void(tree_walk&)>& read);

}  // namespace forkline::detail
