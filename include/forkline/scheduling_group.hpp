// scheduling_group: a share of a runtime's processor time.
#pragma once

#include <forkline/awaitable.hpp>
#include <forkline/detail/base/closure_guard.hpp>
#include <forkline/detail/cancel/placed.hpp>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>

namespace forkline {
namespace detail {

struct group_rule {
  void apply(cancel_scope& scope) const noexcept { scope.place.group = index; }
  void finish() noexcept { ticket.give_back(); }

  std::uint16_t index;
  work_ticket ticket;
};

}  // namespace detail

struct scheduling_group_options {
  /// Names the group in metrics, dumps and traces.
  std::string name = "group";
  /// From 1 to `scheduling_group::max_shares`. Work that is in no group has 1000.
  std::int64_t shares = 1000;
};

/// While the workers are all busy, each group that has work gets processor time in proportion to
/// its shares, however many tasks it has. Time that one group does not use goes to the others.
///
/// A group belongs to no runtime. It may be a global, and each runtime that runs its work shares
/// out its own workers. Any thread may use it.
class scheduling_group {
public:
  /// The shares of the default group, in which all other work runs.
  static constexpr std::int64_t default_shares = 1000;
  static constexpr std::int64_t max_shares = 1'000'000;

  /// Throws `usage_error` if the shares are out of range, or if 1023 groups exist already.
  explicit scheduling_group(scheduling_group_options options);
  scheduling_group(const scheduling_group&) = delete;  // It is not a handle: share it by reference.
  scheduling_group& operator=(const scheduling_group&) = delete;
  /// Aborts with a message if an awaitable from run() still exists and has not completed.
  ~scheduling_group();

  /// Awaits `work` in this group, and yields its value. Its forks and the children of its scopes
  /// are in the group too, but a task that it starts with spawn() is not. The awaitable borrows
  /// this object, and `work` if that is an lvalue. Cancelling the caller cancels the work.
  template <is_awaitable W>
  detail::placed_operation<detail::group_rule, W> run(W&& work) const {
    return {{index_, detail::work_ticket(unfinished_)}, std::forward<W>(work)};
  }

  /// Calls `fn(args...)` in the same way, and awaits its result if that is a task. The function and
  /// its arguments are copied.
  template <class F, class... A>
    requires is_work<F, A...>
  auto run(F&& fn, A&&... args) const {
    detail::refuse_temporary_closures<F, A...>();
    return run(detail::make_call(std::forward<F>(fn), std::forward<A>(args)...));
  }

  [[nodiscard]] const std::string& name() const noexcept { return name_; }
  [[nodiscard]] std::int64_t shares() const noexcept;
  /// Takes effect within a few milliseconds, also for work that is running. Throws `usage_error`,
  /// and changes nothing, if the shares are out of range.
  void set_shares(std::int64_t shares);

private:
  const std::string name_;
  const std::uint16_t index_;
  mutable std::atomic<std::size_t> unfinished_{0};
};

}  // namespace forkline
