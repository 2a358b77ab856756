// The region in which the children of when_any() run. Each that ends cancels it. The starter holds
// a count beside theirs, and whoever gives up the last carries the parent on.
#pragma once

#include <forkline/detail/context.hpp>
#include <forkline/detail/slot.hpp>
#include <forkline/detail/worker_core.hpp>

#include <atomic>
#include <cstddef>
#include <span>
#include <utility>

namespace forkline::detail {

class race : public region {
public:
  [[nodiscard]] const slot_base* awaited_by() const noexcept { return out_; }

protected:
  race() = default;
  race(race&&) noexcept : race() {}
  race& operator=(race&& other) noexcept {
    region::operator=(std::move(other));
    first_exception_ = nullptr;
    return *this;
  }
  ~race() = default;

  void open(slot_base& out, std::size_t entrants) noexcept;
  /// Each is true for the last to arrive; else *this may be gone.
  [[nodiscard]] bool entrant_ended(slot_base& entrant) noexcept;
  [[nodiscard]] bool arrive() noexcept {
    // Acquire and release: the last to arrive sees what every entrant wrote.
    return pending_.fetch_sub(1, std::memory_order_acq_rel) == 1;
  }
  /// True if there is a value; else it has written the failure to `out_`.
  [[nodiscard]] bool close(std::span<slot_base* const> entrants) noexcept;

  slot_base* out_ = nullptr;

private:
  std::atomic<std::size_t> pending_{0};
  slot_base* first_exception_ = nullptr;
};

}  // namespace forkline::detail
