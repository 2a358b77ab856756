// The base of an operation that runs other work in a new cancellation scope, such as shield(),
// until_stopped() and task_local::with().
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/await/external_awaiter.hpp>

#include <utility>

namespace forkline::detail {

/// `Derived` may hide entered(), leaving() and deliver(). This class must be able to call them.
template <class Derived, class W, class T = awaited<W>, node_kind Kind = node_kind::cancel_scope>
class scoped_operation : public wrapper<Derived, T, awaited<W>> {
public:
  scoped_operation(std::in_place_t, W&& work)
      : work_(detail::to_operation(std::forward<W>(work))) {}

  [[nodiscard]] bool begin(slot<T>& out) noexcept {
    worker_core& worker = this_worker();
    this->out_ = &out;
    scope_.enter(*worker.current, Kind);
    worker.current = &scope_;
    self().entered();
    if (!start_child(work_, *this, scope_)) return false;
    finish();
    return true;
  }

protected:
  scoped_operation(scoped_operation&&) = default;
  scoped_operation& operator=(scoped_operation&&) = default;
  ~scoped_operation() = default;

  /// entered() runs before the work starts, and leaving() after it has completed. The scope is
  /// linked during both.
  void entered() noexcept {}
  void leaving() noexcept {}
  /// Passes the work's completion to the caller, after the scope has been unlinked.
  void deliver(slot<T>& out) noexcept { out.set_completion_from(*this); }

  cancel_scope scope_;

private:
  Derived& self() noexcept { return static_cast<Derived&>(*this); }

  void run() noexcept override {
    finish();
    this_worker().next = this->out_;
  }

  void finish() noexcept {
    self().leaving();
    this_worker().current = scope_.parent;
    scope_.leave();
    self().deliver(*this->out_);
  }

  operation_for<W> work_;
};

}  // namespace forkline::detail
