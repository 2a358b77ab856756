// The cancellation tree. Cancelling one of its nodes cancels all the work below that node.
//
// All running code has a context, which is a node of the tree. cancel(), on any thread, marks a
// context and its descendants as cancelled, and interrupts the waiters (primitive_wait.hpp) that
// are the tree's leaves. A mark is never removed. There are two kinds of context:
//
// - A cancellation scope (`cancel_scope`) belongs to a spawned task, a `scope`, a shield or the
//   like. It is linked into its parent's list of children for its whole life, and carries what its
//   subtree inherits. A shield is a cancellation scope that ignores cancellation from above.
// - A plain context belongs to a join (all the branches of one when_all) or to a timeout. These
//   must be cheap, so making one takes no lock of the tree. It begins unlinked: it points at its
//   parent, but the parent does not know of it. It is linked once cancel() must be able to reach
//   something below it, namely a waiter or a cancellation scope.
//
// A cancellation reaches code in one of two ways:
//
// - Waiting code is told. cancel() walks down the lists of children, and marks each context under
//   that context's lock. Code that links a node checks the parent's mark under the parent's lock.
//   So either cancel() finds the new node, or the code that links it finds the mark.
// - Running code has no waiter to interrupt, and its context may be unlinked and so unmarked. It
//   asks, with cancel_requested(). Each cancellation scope counts the marked contexts that have it
//   as their nearest scope, itself included. Usually the count is zero, and the check ends there.
//   Otherwise it searches up the parent pointers as far as that scope, looking for a mark. A search
//   leaves notes for later ones, which keeps it short at any depth (runtime/cancel/search.cpp).
//
// Code that has seen a cancellation keeps seeing it, also inside any cancellation scope that it
// then enters, other than a shield.
//
// A context's lock guards its list of children. Locks are taken in this order: a parent, its child,
// the source that a waiter waits on, a run queue. A child needs its parent's lock to unlink itself.
// cancel() holds a lock for a bounded number of steps, however large the tree is. Without the lock,
// it keeps a context alive with the flag `is_visited`, which the context's owner waits for
// (runtime/cancel/walk.cpp).
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/cancel/placement.hpp>
#include <forkline/detail/cancel/task_label.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>

namespace forkline::detail {

class executor;
class runnable;
struct scope_values;
struct cancel_scope;
struct task_root;

enum class node_kind : std::uint8_t { waiter, fork, cancel_scope, shield, task };

/// A context or a waiter. Both fields are set when the node is linked, and are guarded by the
/// parent's lock.
struct tree_node {
  tree_node() noexcept {}  // Not trivial, so that a derived class may use the padding after `kind`.

  list_link<tree_node> link;
  node_kind kind;
};

/// Moving transfers nothing: the new context is unlinked and has no flags. It is allowed so that an
/// operation which contains a context can be moved until it starts.
struct context : tree_node {
  enum flag : std::uint16_t {
    is_cancelled = 1,
    is_linked = 2,
    // These record how children failed. See join.hpp.
    has_exception = 4,
    has_error = 8,
    has_cancelled_child = 16,

    // One of this context's forks was still queued when its worker's budget ran out.
    was_passed_over = 32,
    // A child of a race completed with a value.
    has_value = 64,

    // cancel() is in or below this context, and will touch it again.
    is_visited = 128,
    // The notes that a search leaves. See search.cpp.
    is_below_cancelled = 256,
    is_watched = 512,
    // The context holds some of the branches of a wide join, which is its parent. See join.hpp.
    is_branch_group = 1024,
    // What this_task::deadline() reads, and the notes that it leaves. See timeout_context.hpp.
    is_timeout = 2048,
    has_fixed_deadline = 4096,
    has_deadline_note = 8192,
  };

  // Setting `kind` lets the compiler initialise it and the next three members with one store.
  context() noexcept { kind = node_kind::fork; }
  context(context&&) noexcept : context() {}
  context& operator=(context&&) noexcept {
    flags.store(0, std::memory_order_relaxed);
    epoch.store(0, std::memory_order_relaxed);
    return *this;
  }

  [[nodiscard]] bool has(flag wanted) const noexcept {
    // Acquire: pairs with mark(), so that a task sees what its canceller wrote before cancelling.
    return (flags.load(std::memory_order_acquire) & wanted) != 0;
  }
  /// Sets the flag. Returns true if it was not set before.
  bool mark(flag wanted) noexcept {
    return (flags.fetch_or(wanted, std::memory_order_acq_rel) & wanted) == 0;
  }

  /// Returns true if any flag is set. If none is, the context needs no unlink().
  [[nodiscard, gnu::always_inline]] bool is_marked() const noexcept {
    return load_relaxed(flags) != 0;
  }

  /// Makes this plain context a child of `outer`, without linking it. `outer` must outlive it.
  [[gnu::always_inline]] void inherit_from(context& outer) noexcept;
  /// Takes a plain context out of the tree, and out of its scope's count of cancelled contexts.
  /// Call it once nothing runs or waits below the context.
  void unlink() noexcept;

  /// Returns once no cancel() is in this context. Call it once nothing runs or waits below the
  /// context, with no lock held.
  void outwait_cancel() const noexcept {
    if (has(is_visited)) [[unlikely]] {
      wait_until_unvisited();
    }
  }
  void wait_until_unvisited() const noexcept;

  /// The caller must hold this context's lock.
  void add_child(tree_node& child, node_kind child_kind) noexcept {
    child.kind = child_kind;
    children.push_front(child);
  }
  /// Takes this context's lock, so it waits for a cancel() that is visiting the child.
  void remove_child(tree_node& child) noexcept {
    const spin_guard guard(lock);
    children.remove(child);
  }

  spin_lock lock;
  std::atomic<std::uint16_t> flags{0};
  std::atomic<std::uint32_t> epoch{0};  // See search.cpp.
  intrusive_list<tree_node> children;
  context* parent;
  cancel_scope* nearest_scope;  // The closest scope above, or this context if it is a scope.
};

/// A context that is always linked, and carries what its subtree inherits.
struct cancel_scope : context {
  cancel_scope() noexcept { nearest_scope = this; }
  cancel_scope(cancel_scope&&) noexcept : cancel_scope() {}
  cancel_scope& operator=(cancel_scope&& other) noexcept {
    context::operator=(std::move(other));
    cancelled_contexts.store(0, std::memory_order_relaxed);
    return *this;
  }

  /// Links this scope below `outer`, which must outlive it. It inherits the executor, the task, the
  /// placement, the task-locals and, unless it is a shield, any cancellation.
  void enter(context& outer, node_kind as = node_kind::cancel_scope) noexcept;
  /// The same, where `outer` is a cancellation scope whose lock the caller holds.
  void enter_locked(context& outer, node_kind as) noexcept;
  /// Unlinks this scope. Call it once nothing runs or waits below it.
  void leave() noexcept {
    outwait_cancel();
    parent->remove_child(*this);
  }

  /// How many cancelled contexts have this as their `nearest_scope`.
  std::atomic<std::uint32_t> cancelled_contexts{0};
  placement place;
  executor* owner = nullptr;
  task_root* task = nullptr;
  const scope_values* locals = nullptr;  // The task-locals and the strand. See locals.hpp.
};

inline void context::inherit_from(context& outer) noexcept {
  parent = &outer;
  // Without the volatile, g++ merges this store and the one above into a vector store, which is
  // slow to read back.
  static_cast<cancel_scope* volatile&>(nearest_scope) = outer.nearest_scope;
}

/// The cancellation scope of a spawned task.
struct task_root : cancel_scope {
  task_root() = default;
  task_root(task_root&&) = delete;
  /// A task may be removed from a root of the tree without leave(), so it waits here too.
  ~task_root() { outwait_cancel(); }

  task_label name;
};

/// Marks `target` and its linked descendants as cancelled, and interrupts their waiters. It does
/// not descend into shields. Any thread may call it, with no lock held. Interrupted tasks are
/// queued, and never resumed on the caller's stack. It skips a context that is marked already, and
/// does not wait for the cancel() that marked it.
void cancel(context& target) noexcept;

/// cancel() handles at most this many children of a context before it lets others have the lock.
/// That takes a few microseconds, which is about as long as a contended spin lock backs off.
inline constexpr unsigned cancel_batch_size = 128;

/// What cancel() does before it forwards. Tests give it a smaller `batch_size`. Returns the most
/// children that it handled without releasing their parent's lock.
unsigned cancel_subtree(context& target, unsigned batch_size) noexcept;

/// cancel() ends by passing the cancellation on to other work, such as a promise or a pool's job,
/// which can run user code. A thread that must not run any calls hold_forwarded_cancels() first.
/// take_forwarded_cancels() ends that, and returns what is left to do, or null. Any thread may then
/// give it to run_forwarded_cancels(), with no lock held, or to hold_forwarded_cancels() to add
/// more.
void hold_forwarded_cancels(runnable* taken) noexcept;
[[nodiscard]] runnable* take_forwarded_cancels() noexcept;
void run_forwarded_cancels(runnable* taken) noexcept;

/// The function for a std::stop_callback that cancels a context.
struct context_canceller {
  void operator()() const noexcept { cancel(*target); }
  context* target;
};

/// Links `lowest` and its unlinked ancestors, so that cancel() can reach it. The caller must be
/// running in or below `lowest`, which keeps them all alive.
void link_upwards(context& lowest) noexcept;

/// The slow path of cancel_requested(). Looks for a mark from `lowest` up to its nearest scope.
/// It takes no lock. The caller must be running in or below `lowest`.
[[nodiscard]] bool find_cancellation(const context& lowest) noexcept;

struct search_result {
  bool is_cancelled;
  std::size_t steps;  // How many contexts the search passed.
};
/// find_cancellation(), for tests that count its steps.
[[nodiscard]] search_result search_for_cancellation(const context& lowest) noexcept;

/// cancel() calls this after marking a plain context that has the flag `is_watched`.
void forget_searches(cancel_scope& scope) noexcept;

/// Returns true if code that runs in `current` has been cancelled.
[[nodiscard, gnu::always_inline]] inline bool cancel_requested(const context& current) noexcept {
  if (load_relaxed(current.nearest_scope->cancelled_contexts) == 0) [[likely]] {
    return false;
  }
  return find_cancellation(current);
}

}  // namespace forkline::detail
