// The context of a timeout, joined to its timer so that this_task::deadline() can get from one to
// the other. Starting a timeout only sets a flag for it. The caller of deadline() does all the
// rest.
#pragma once

#include <forkline/detail/cancel/context.hpp>
#include <forkline/detail/time/timer.hpp>

#include <cstddef>
#include <cstdint>

namespace forkline::detail {

/// A context has the flag `is_timeout` only if it is one of these. Its timer must be armed before
/// any work starts in it.
class timeout_context : public timer, public context {
public:
  /// Returns when the timer fires or fired, and the same time at every call. The caller must be
  /// running in or below this context.
  [[nodiscard]] time_point due() noexcept {
    if (!has(has_fixed_deadline)) {
      anchor_timer();
      mark(has_fixed_deadline);  // Publishes the timer's deadline to has().
    }
    return timer_deadline();
  }

protected:
  timeout_context() = default;
  timeout_context(timeout_context&&) noexcept = default;
  timeout_context& operator=(timeout_context&&) noexcept = default;
  ~timeout_context() = default;

  [[gnu::always_inline]] void open(context& outer) noexcept {
    inherit_from(outer);
    store_relaxed(flags, std::uint16_t{is_timeout});
  }

  /// Like context::is_marked(), but ignores the flags of deadline(), which need no unlink().
  [[nodiscard, gnu::always_inline]] bool needs_unlink() const noexcept {
    return (load_relaxed(flags) & ~(is_timeout | has_fixed_deadline | has_deadline_note)) != 0;
  }
};

struct deadline_search {
  time_point due;     // time_point::max() if there is no deadline.
  std::size_t steps;  // How many contexts the search passed, for tests.
};
/// Finds this_task::deadline(). The caller must be running in or below `lowest`.
[[nodiscard]] deadline_search search_for_deadline(context& lowest) noexcept;

}  // namespace forkline::detail
