// Scopes: a changing set of children that cannot outlive the call that made it.
//
// The protocol is in runtime/combine/scope.cpp.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/await/primitive_wait.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/future.hpp>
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
  list_link<scope_wait> in_scope_{};
  bool is_queued_ = false;  // These two are guarded by the scope's lock.
  bool waits_for_itself_ = false;
};

template <class F>
task<call_outcome<F, scope&>> run_scope(F body, bool is_supervisor);

}  // namespace detail

/// Any thread may call its members while with_scope() runs. A finished child holds no memory, and a
/// cancelled one is no failure. Children take cancellation and task-locals from the call that made
/// the scope.
///
/// The body's locals die before its children do: children may borrow what make() made, the body's
/// captures and anything outside the call.
class scope {
public:
  scope(const scope&) = delete;
  scope& operator=(const scope&) = delete;

  /// Starts a child. Dropping its future does not take it out of the scope.
  template <is_awaitable W>
  future<awaited<W>> spawn(W work) {
    auto* fresh = new child<detail::operation_for<W>>(*this, detail::to_operation(std::move(work)));
    return detail::launch_task(fresh, {.runtime = children_.owner, .parent = &children_});
  }

  /// The same for `fn(args...)`. Both are copied, and kept until the child ends.
  template <class F, class... A>
    requires is_work<F, A...>
  future<outcome<F, A...>> spawn(F&& fn, A&&... args) {
    return spawn(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// An object that lives until the last child has ended. They are destroyed newest first.
  template <class T, class... A>
    requires std::constructible_from<T, A...>
  T& make(A&&... args) {
    auto* object = new made<T>(std::forward<A>(args)...);
    keep(*object);
    return object->value;
  }

  /// Cancels present and later children, not the body.
  void cancel() noexcept;

  /// Until no child is left. Cancelling it cancels the scope's children and still waits, so
  /// `timeout(5s, scope.wait())` is a graceful drain. In a child it is a `usage_error`. It borrows
  /// the scope: if a task outside awaits it, the body must not return before that await has ended.
  detail::scope_wait wait() noexcept { return detail::scope_wait(*this); }

  /// The children that have not ended.
  [[nodiscard]] std::size_t size() const noexcept { return size_.load(std::memory_order_relaxed); }

private:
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

  /// The caller's code runs in the scope from construction to destruction.
  explicit scope(bool is_supervisor) noexcept;
  ~scope();

  void count_child();
  void keep(made_object& object) noexcept;
  void fail(std::exception_ptr error) noexcept;
  void child_completed(detail::slot_base& completed) noexcept;
  void child_released() noexcept;
  void body_completed(detail::slot_base& body) noexcept;
  [[nodiscard]] bool try_close() noexcept;
  void throw_if_failed();

  detail::cancel_scope group_;     // The body and the children.
  detail::cancel_scope children_;  // Below group_.
  std::atomic<std::size_t> size_{0};
  bool is_supervisor_;

  // Guarded by lock_.
  detail::spin_lock lock_;
  bool is_closed_ = false;
  bool was_cancel_called_ = false;
  bool has_cancelled_child_ = false;
  std::size_t live_ = 0;  // Unlike size_, it counts a child until its value is released.
  detail::intrusive_list<detail::scope_wait, &detail::scope_wait::in_scope_> waiters_;
  made_object* made_ = nullptr;

  std::exception_ptr
      first_exception_;  // Written by the first to fail, and read once all have ended.
};

template <class F>
task<detail::call_outcome<F, scope&>> detail::run_scope(F body, bool is_supervisor) {
  scope children(is_supervisor);
  captured work(make_call([&]() -> decltype(auto) { return body(children); }));
  co_await work;
  children.body_completed(work.ended());
  // Cancellation reaches the children through the tree, not through this wait.
  while (!children.try_close()) co_await shield(children.wait());
  children.throw_if_failed();
  co_return work.ended().take();
}

/// Runs `body(scope&)`, which is copied, then waits for the children. The first exception cancels
/// body and children, and is rethrown; later ones go to `on_error`. A failed child's future ends
/// cancelled. If outer cancellation cut the body or a child short, it throws `cancelled`.
template <class F>
  requires std::invocable<std::decay_t<F>&, scope&>
task<detail::call_outcome<F, scope&>> with_scope(F&& body) {
  detail::refuse_temporary_closures<F>();
  return detail::run_scope<std::decay_t<F>>(std::forward<F>(body), false);
}

/// The same, but a child's exception goes to its future, or to `on_error`, and stops nothing.
template <class F>
  requires std::invocable<std::decay_t<F>&, scope&>
task<detail::call_outcome<F, scope&>> with_supervisor(F&& body) {
  detail::refuse_temporary_closures<F>();
  return detail::run_scope<std::decay_t<F>>(std::forward<F>(body), true);
}

}  // namespace forkline
