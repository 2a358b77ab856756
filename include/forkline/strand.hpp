// strand: work that never overlaps, and so can share state with no lock.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/cancel/placed.hpp>
#include <forkline/detail/sync/strand_core.hpp>

#include <atomic>
#include <cstddef>
#include <utility>

namespace forkline {
namespace detail {

struct strand_rule {
  void apply(cancel_scope& scope) noexcept { core->bind(scope, values); }
  void finish() noexcept { ticket.give_back(); }

  strand_core* core;
  work_ticket ticket;
  scope_values values = {};
};

}  // namespace detail

/// Of all the work that runs on one strand, the code between two awaits never overlaps, and each
/// such stretch sees all that the earlier ones wrote. Other work of the strand may run at any
/// `co_await`, so a strand is not a lock that is held across one.
///
/// A strand belongs to no runtime and to no worker. Any thread may use it.
class strand {
public:
  constexpr strand() noexcept = default;
  strand(const strand&) = delete;  // A strand is not a handle: share it by reference.
  strand& operator=(const strand&) = delete;
  /// Aborts with a message if an awaitable from run() still exists and has not completed.
  ~strand();

  /// Awaits `work` on this strand, and yields its value. Its forks and the children of its scopes
  /// are on the strand too, but a task that it starts with spawn() is not, and nor is work that it
  /// runs on another strand. The awaitable borrows this object, and `work` if that is an lvalue.
  /// Cancelling the caller cancels the work, which unwinds on the strand.
  template <is_awaitable W>
  detail::placed_operation<detail::strand_rule, W> run(W&& work) const {
    return {{&core_, detail::work_ticket(unfinished_)}, std::forward<W>(work)};
  }

  /// Calls `fn(args...)` in the same way, and awaits its result if that is a task. The function and
  /// its arguments are copied.
  template <class F, class... A>
    requires is_work<F, A...>
  auto run(F&& fn, A&&... args) const {
    detail::refuse_temporary_closures<F, A...>();
    return run(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  /// Returns true if the calling code runs on this strand.
  [[nodiscard]] bool is_current() const noexcept;

private:
  mutable detail::strand_core core_;
  mutable std::atomic<std::size_t> unfinished_{0};
};

}  // namespace forkline
