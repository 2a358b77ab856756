#include <forkline/errors.hpp>
#include <forkline/strand.hpp>

#include <utility>

namespace forkline {
namespace detail {

void strand_core::bind(cancel_scope& scope, scope_values& values) noexcept {
  values.set_strand(scope, this);
  scope.place.is_on_strand = 1;
}

strand_core& strand_core::of(const cancel_scope& scope) noexcept { return *scope.locals->strand; }

bool strand_core::enter(runnable& first) noexcept {
  const spin_guard guard(lock_);
  if (!is_taken_ || heir_ == &first) {
    is_taken_ = true;
    heir_ = nullptr;
    return true;
  }
  first.next_runnable = nullptr;
  (oldest_ == nullptr ? oldest_ : newest_->next_runnable) = &first;
  newest_ = &first;
  return false;
}

void strand_core::leave() noexcept {
  runnable* next = nullptr;
  {
    const spin_guard guard(lock_);
    heir_ = next = oldest_;
    is_taken_ = next != nullptr;
    if (is_taken_) oldest_ = next->next_runnable;
  }  // *this may be gone from here on.
  if (next != nullptr) enqueue(*next);
}

}  // namespace detail

strand::~strand() {
  // Acquire: pairs with the release in work_ticket::give_back().
  if (unfinished_.load(std::memory_order_acquire) != 0) {
    detail::abort_with(
        "a strand was destroyed while it has work: await all that run() returned first. If the "
        "work owns the strand, keep another reference in the task that awaits run()");
  }
}

bool strand::is_current() const noexcept {
  const detail::context* const current = detail::this_worker().current;
  return current != nullptr && current->nearest_scope->place.is_on_strand != 0 &&
         &detail::strand_core::of(*current->nearest_scope) == &core_;
}

}  // namespace forkline
