// The decision of a select: which one of its cases takes effect.
//
// A select waits at several sources at once, and each source has its own lock. So the sources share
// a `choice`, which is a lock and the number of the case that has won. The invariant is that a case
// takes effect only if it wins, and that it wins only if it takes effect:
//
//   - Whoever is about to complete a case locks its choice first. That may be the select itself, as
//     it arms the case, or a notifier. If no case has won yet, it records this one as the winner.
//   - If another case has won, the source passes this one over, and serves its next waiter.
//
// It is a lock and not a compare-exchange because some steps can still fail once they have begun. A
// semaphore may lose its permits to another thread, moving a value may throw, and a send that pairs
// with a receive needs both their selects to be undecided. None of them has a win to undo.
//
// A choice's lock is taken after the source's, and nothing of forkline's is locked under it except
// a second choice. Two choices are locked in the order of their addresses.
#pragma once

#include <forkline/detail/base/spin_lock.hpp>

#include <cstdint>
#include <functional>
#include <utility>

namespace forkline::detail {

/// Cases are numbered from 1.
using case_number = std::uint8_t;
inline constexpr case_number no_case = 0;

struct choice {
  spin_lock lock;
  case_number winner = no_case;  // Written once, under the lock.
};

/// One case of a select. Without an owner, it stands for a plain wait, which can always win.
struct case_id {
  // Hold a choice_guard for these two.
  [[nodiscard]] bool can_win() const noexcept {
    return owner == nullptr || owner->winner == no_case;
  }
  void win() const noexcept {
    if (owner != nullptr) owner->winner = number;
  }

  /// Locks the choice, and wins unless another case has.
  [[nodiscard, gnu::always_inline]] bool try_win() const noexcept {
    if (owner == nullptr) return true;
    const spin_guard locked(owner->lock);
    if (!can_win()) return false;
    win();
    return true;
  }

  [[nodiscard]] bool is_rival_of(case_id other) const noexcept {
    return owner != nullptr && owner == other.owner;
  }

  choice* owner = nullptr;
  case_number number = no_case;
};

/// Locks the choices of one or two cases, which must not be rivals.
class [[nodiscard]] choice_guard {
public:
  [[gnu::always_inline]] explicit choice_guard(case_id one, case_id other = {}) noexcept
      : first_(one.owner), second_(other.owner) {
    if (std::less<>()(first_, second_)) std::swap(first_, second_);
    if (first_ != nullptr) first_->lock.lock();
    if (second_ != nullptr) second_->lock.lock();
  }
  choice_guard(const choice_guard&) = delete;
  choice_guard& operator=(const choice_guard&) = delete;
  [[gnu::always_inline]] ~choice_guard() {
    if (second_ != nullptr) second_->lock.unlock();
    if (first_ != nullptr) first_->lock.unlock();
  }

private:
  choice* first_;
  choice* second_;
};

}  // namespace forkline::detail
