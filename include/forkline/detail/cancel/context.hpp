// The cancellation tree.
//
// All running code has a context. A `region` (a spawned task, a scope, a shield) is in its parent's
// list from start to end. The context of a fork or a timeout only points at its parent, and enters
// the list when something below it has to be reachable: a waiter, or a region.
//
// So a request arrives in two ways. Downwards, cancel() marks every listed node and interrupts the
// waiters. Upwards, running code looks at `alerts` of its nearest region, which counts the marked
// contexts that share that region, and walks up to it only if there are any. A node that is being
// listed looks at its parent's mark under the parent's lock, so it misses neither. Code that has
// seen a request sees it from then on, in every region that it enters other than a shield.
// While a cancelled fork or timeout unwinds, each look by its siblings therefore costs their depth.
//
// A node's lock guards its list of children. Locks are taken in this order: a parent, its child,
// whatever a waiter waits on, a run queue. cancel() holds a node's lock while it is anywhere below
// it, so nothing that it visits can leave the tree and be destroyed.
#pragma once

#include <forkline/detail/base/atomics.hpp>
#include <forkline/detail/base/intrusive_list.hpp>
#include <forkline/detail/base/spin_lock.hpp>

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>

namespace forkline::detail {

class executor;
struct local_binding;
struct cancel_scope;
struct task_root;

enum class node_kind : std::uint8_t { waiter, fork, cancel_scope, shield, task };

/// Set when the node is listed, and guarded by the parent's lock.
struct tree_node {
  tree_node() noexcept {}  // Not trivial, so that a derived class may use the padding after `kind`.

  list_link<tree_node> link;
  node_kind kind;
};

/// Moving gives a fresh context.
struct context : tree_node {
  enum flag : std::uint8_t {
    is_cancelled = 1,
    is_linked = 2,
    // How the branches of a fork ended; see join.hpp.
    has_exception = 4,
    has_error = 8,
    has_cancelled_child = 16,

    // One of its forks was waiting when a worker's budget ran out.
    was_passed_over = 32,
    // A child of a race completed with a value.
    has_value = 64,
  };

  context() noexcept {}
  context(context&&) noexcept : context() {}
  context& operator=(context&&) noexcept {
    flags.store(0, std::memory_order_relaxed);
    return *this;
  }

  [[nodiscard]] bool has(flag wanted) const noexcept {
    // Acquire: pairs with mark(), so that a task sees what its canceller wrote beforehand.
    return (flags.load(std::memory_order_acquire) & wanted) != 0;
  }
  /// True if this call set it.
  bool mark(flag wanted) noexcept {
    return (flags.fetch_or(wanted, std::memory_order_acq_rel) & wanted) == 0;
  }

  /// Whether anything has listed or cancelled it, or marked it in another way.
  [[nodiscard, gnu::always_inline]] bool is_marked() const noexcept {
    return load_relaxed(flags) != 0;
  }

  // For one that is no region. `outer` must outlive it.
  [[gnu::always_inline]] void inherit_from(context& outer) noexcept;
  /// Once nothing runs or waits below it. Needless unless it is marked.
  void unlink() noexcept;

  /// The caller holds the lock.
  void add_child(tree_node& child, node_kind child_kind) noexcept {
    child.kind = child_kind;
    children.push_front(child);
  }
  /// Takes the lock.
  void remove_child(tree_node& child) noexcept {
    const spin_guard guard(lock);
    children.remove(child);
  }

  spin_lock lock;
  std::atomic<std::uint8_t> flags{0};
  intrusive_list<tree_node> children;
  context* parent;
  cancel_scope* nearest_scope;  // The nearest region: itself, if it is one.
};

struct cancel_scope : context {
  cancel_scope() noexcept { nearest_scope = this; }
  cancel_scope(cancel_scope&&) noexcept : cancel_scope() {}
  cancel_scope& operator=(cancel_scope&& other) noexcept {
    context::operator=(std::move(other));
    cancelled_contexts.store(0, std::memory_order_relaxed);
    return *this;
  }

  /// Lists this below `outer`, which must outlive it, and inherits from it.
  void enter(context& outer, node_kind as = node_kind::cancel_scope) noexcept;
  /// The same, for a caller that holds the lock of an `outer` that is a region.
  void enter_locked(context& outer, node_kind as) noexcept;
  /// Once nothing runs or waits below it.
  void leave() noexcept { parent->remove_child(*this); }

  std::atomic<std::uint32_t> cancelled_contexts{0};
  executor* owner = nullptr;
  task_root* task = nullptr;
  const local_binding* locals = nullptr;  // The innermost task_local value.
};

inline void context::inherit_from(context& outer) noexcept {
  parent = &outer;
  // As a volatile, or g++ stores it and `parent` as one vector, which is slow to read back.
  static_cast<cancel_scope* volatile&>(nearest_scope) = outer.nearest_scope;
}

/// The region of a spawned task.
struct task_root : cancel_scope {
  std::unique_ptr<std::string> name;  // Guarded by the lock.
};

/// Marks `target` and all below it, except shields, and interrupts their waiters. Any thread, with
/// no lock held. Nothing is resumed on the caller's stack.
void cancel(context& target) noexcept;

struct context_canceller {
  void operator()() const noexcept { cancel(*target); }
  context* target;
};

/// Lists a context and the unlisted ones above it. Called from below.
void link_upwards(context& lowest) noexcept;

[[nodiscard]] bool find_cancellation(const context& lowest) noexcept;

[[nodiscard, gnu::always_inline]] inline bool cancel_requested(const context& current) noexcept {
  return load_relaxed(current.nearest_scope->cancelled_contexts) != 0 && find_cancellation(current);
}

}  // namespace forkline::detail
