// Scopes: a changing set of child tasks that cannot outlive the call that created the scope.
//
// The protocol is in runtime/combine/scope.cpp.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/future.hpp>
#include <forkline/propagate.hpp>
#include <forkline/shield.hpp>

#include <atomic>
#include <concepts>
#include <cstddef>
#include <exception>
#include <type_traits>
#include <utility>

namespace forkline {

class scope;

namespace detail {

class scope_shards;

/// The operation behind scope::wait().
class [[nodiscard]] scope_wait final : public primitive_wait<scope_wait, void> {
public:
  static constexpr if_cancelled when_cancelled = if_cancelled::forward;

  explicit scope_wait(scope& target) noexcept : scope_(&target) {}

private:
  friend primitive_wait;
  friend scope;

  bool attempt() noexcept;
  bool arm() noexcept override;
  after_cancel on_cancel() noexcept override;
  void forward_cancel() noexcept override;
  const char* waits_for() const noexcept override { return "a scope's children"; }
  void finish() const;

  scope* scope_;
  list_link<scope_wait> in_scope_{};  // Guarded by the scope's lock.
  bool is_queued_ = false;            // Guarded by the scope's lock.
  bool waits_for_itself_ = false;
};

template <class F>
task<call_outcome<F, scope&>> run_scope(F body, bool is_supervisor);

}  // namespace detail

/// The set of children that with_scope() or with_supervisor() waits for. Any thread may call its
/// members until that call completes.
///
/// Children inherit cancellation and task-locals from the call that created the scope. The scope
/// keeps no memory for a child that has finished, and a cancelled child does not count as a
/// failure.
///
/// The body's local variables are destroyed when the body finishes, while children may still be
/// running. A child may borrow objects from make(), the body's captures and anything that is
/// declared outside the call.
class scope {
public:
  scope(const scope&) = delete;
  scope& operator=(const scope&) = delete;

  /// Starts `work` as a child, and returns its future. The child stays in the scope even if the
  /// future is dropped.
  template <is_awaitable W>
  future<awaited<W>> spawn(W work) {
    auto* fresh = new child<detail::operation_for<W>>(*this, detail::to_operation(std::move(work)));
    return detail::launch_task(fresh, {.runtime = children_.owner, .parent = &children_});
  }

  /// Starts `fn(args...)` as a child. The function and its arguments are copied, and the copies
  /// live until the child finishes.
  template <class F, class... A>
    requires is_work<F, A...>
  future<outcome<F, A...>> spawn(F&& fn, A&&... args) {
    return spawn(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// Constructs a T that lives until the last child has finished. Such objects are destroyed in the
  /// reverse order of their construction.
  template <class T, class... A>
    requires std::constructible_from<T, A...>
  T& make(A&&... args) {
    auto* object = new made<T>(std::forward<A>(args)...);
    keep(*object);
    return object->value;
  }

  /// Cancels the children, including any that are spawned later. It does not cancel the body.
  void cancel() noexcept;

  /// Waits until no child is left. If the wait is cancelled, it cancels the scope's children and
  /// still waits for them, so `timeout(5s, scope.wait())` is a graceful drain. Awaiting it in one
  /// of the scope's children is a `usage_error`.
  ///
  /// The wait borrows the scope. If a task outside the scope awaits it, the body must not return
  /// before that await has completed.
  detail::scope_wait wait() noexcept { return detail::scope_wait(*this); }

  /// Returns the number of children that have not finished.
  [[nodiscard]] std::size_t size() const noexcept { return size_.load(std::memory_order_relaxed); }

private:
  friend detail::scope_shards;
  friend detail::scope_wait;
  template <class F>
  friend task<detail::call_outcome<F, scope&>> detail::run_scope(F body, bool is_supervisor);

  struct made_object {
    virtual ~made_object() = default;
    made_object* older = nullptr;
  };

  template <class T>
  struct made final : made_object {
    template <class... A>
    explicit made(A&&... args) : value(std::forward<A>(args)...) {}
    T value;
  };

  template <class Op>
  class child final : public detail::spawned<Op> {
  public:
    child(scope& parent, Op&& work) : detail::spawned<Op>(std::move(work)), parent_(parent) {
      parent.count_child();
    }

  private:
    void end() noexcept override {
      scope& parent = parent_;
      parent.child_completed(*this);
      detail::spawned<Op>::end();  // *this may be gone from here on.
      parent.child_released();
    }

    scope& parent_;
  };

  /// The constructor makes `group_` the worker's current context, and the destructor restores the
  /// previous one. The code between them therefore runs inside the scope.
  explicit scope(bool is_supervisor) noexcept;
  ~scope();

  // count_child() throws a `usage_error` if the scope is closed.
  void count_child();
  void keep(made_object& object) noexcept;
  void fail(std::exception_ptr error) noexcept;
  void child_completed(detail::slot_base& completed) noexcept;
  void child_released() noexcept;
  void body_completed(detail::slot_base& body) noexcept;
  [[nodiscard]] bool try_close() noexcept;
  /// Replaces the body's completion with the scope's first exception, or a child's cancellation.
  template <class T>
  void add_failure_to(detail::slot<T>& body) noexcept {
    if (!first_exception_ && !has_cancelled_child_) return;
    body.clear();
    first_exception_ ? body.set_exception(std::move(first_exception_)) : body.set_cancelled();
  }

  detail::cancel_scope group_;     // Holds the body and children_.
  detail::cancel_scope children_;  // Holds the children.
  std::atomic<std::size_t> size_{0};
  bool is_supervisor_;

  // Guarded by lock_.
  detail::spin_lock lock_;
  bool is_closed_ = false;
  bool was_cancel_called_ = false;    // cancel() was called before group_ was cancelled.
  bool has_cancelled_child_ = false;  // Cancelling group_, not cancel(), stopped a child.
  std::size_t live_ = 0;  // Unlike size_, it counts a child until its value is released.
  detail::intrusive_list<detail::scope_wait, &detail::scope_wait::in_scope_> waiters_;
  made_object* made_ = nullptr;  // The newest object from make().

  // Written by the first to throw, and read once the body and every child have completed.
  std::exception_ptr first_exception_;
};

template <class F>
task<detail::call_outcome<F, scope&>> detail::run_scope(F body, bool is_supervisor) {
  scope children(is_supervisor);
  captured work(make_call([&]() -> decltype(auto) { return body(children); }));
  co_await work;
  children.body_completed(work.completion());
  // The wait is shielded, because cancellation reaches the children directly through the tree.
  while (!children.try_close()) co_await shield(children.wait());
  children.add_failure_to(work.completion());
  co_return co_await or_end(completion_of(work.completion()));
}

/// Calls a copy of `body` with a new scope, waits for the body and for every child, and yields the
/// body's value.
///
/// The first exception cancels the body and the children, and is rethrown once they have finished.
/// Later exceptions go to `on_error`. The future of a child that threw completes as cancelled. If
/// the caller is cancelled, and the body or a child completes as cancelled, the call throws
/// `cancelled`.
template <class F>
  requires std::invocable<std::decay_t<F>&, scope&>
task<detail::call_outcome<F, scope&>> with_scope(F&& body) {
  detail::refuse_temporary_closures<F>();
  return detail::run_scope<std::decay_t<F>>(std::forward<F>(body), false);
}

/// Like with_scope(), but a child's exception cancels nothing. The exception goes to the child's
/// future, or to `on_error` if nobody awaits that future.
template <class F>
  requires std::invocable<std::decay_t<F>&, scope&>
task<detail::call_outcome<F, scope&>> with_supervisor(F&& body) {
  detail::refuse_temporary_closures<F>();
  return detail::run_scope<std::decay_t<F>>(std::forward<F>(body), true);
}

}  // namespace forkline
