// The region in which the children of when_any() run. Each that ends cancels it. The starter holds
// a count beside theirs, and whoever gives up the last carries the parent on.
#pragma once

#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <atomic>
#include <cstddef>
#include <exception>

namespace forkline::detail {

class race : public cancel_scope {
public:
  [[nodiscard]] const slot_base* awaited_by() const noexcept { return out_; }

protected:
  void open(slot_base& out, std::size_t count) noexcept;
  /// Each is true for the last to arrive; else *this may be gone.
  [[nodiscard]] bool child_completed(slot_base& child) noexcept;
  [[nodiscard]] bool arrive() noexcept {
    // Acquire and release: the last to arrive sees what every entrant wrote.
    return std::atomic_ref(pending_).fetch_sub(1, std::memory_order_acq_rel) == 1;
  }
  /// True if there is a value; else it has written the failure to `out_`.
  [[nodiscard]] bool close() noexcept;

  slot_base* out_ = nullptr;

private:
  std::size_t pending_ = 0;
  std::exception_ptr first_exception_;
};

}  // namespace forkline::detail
