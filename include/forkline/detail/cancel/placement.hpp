// Where work may run: in which scheduling group, on which worker, and whether on a strand.
#pragma once

#include <bit>
#include <cstdint>

namespace forkline::detail {

/// A cancellation scope passes this on to all that is below it. It fills the scope's padding, and
/// so has no room for a pointer to the strand, which is kept beside the task-locals.
struct alignas(std::uint32_t) placement {
  /// Whether the work is in the default group, and any worker may run it at any time.
  [[nodiscard, gnu::always_inline]] bool is_plain() const noexcept {
    return std::bit_cast<std::uint32_t>(*this) == 0;
  }
  /// Whether the worker that runs one part of the work is the only one that may run the rest.
  [[nodiscard]] bool is_exclusive() const noexcept { return pinned_to != 0 || is_on_strand != 0; }

  std::uint16_t group = 0;           // An index into the table of groups. 0 is the default group.
  std::uint16_t pinned_to : 15 = 0;  // The index of a worker plus 1, or 0.
  std::uint16_t is_on_strand : 1 = 0;
};

}  // namespace forkline::detail
