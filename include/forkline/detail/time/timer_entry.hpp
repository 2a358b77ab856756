// The node that links a timer into a timer wheel. It is part of whatever waits, so arming a timer
// allocates nothing.
#pragma once

#include <forkline/detail/base/intrusive_list.hpp>

#include <cstdint>

namespace forkline::detail {

/// Set `deadline_ns` before arming the entry. From then on it must not move or change until it is
/// disarmed or popped. The other fields belong to the wheel. A zeroed entry is not armed.
struct timer_entry {
  std::int64_t deadline_ns;
  list_link<timer_entry> link;
  std::uint16_t wheel_bucket;
};

}  // namespace forkline::detail
