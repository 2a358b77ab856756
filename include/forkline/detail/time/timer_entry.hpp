// The node by which a timer wheel holds a timer. It lives in whatever waits.
#pragma once

#include <forkline/detail/base/intrusive_list.hpp>

#include <cstdint>

namespace forkline::detail {

/// Set `deadline_ns`, then arm it. It must stay in place and unchanged until it is disarmed or
/// popped. The other fields are the wheel's; a zeroed entry counts as not armed.
struct timer_entry {
  std::int64_t deadline_ns;
  list_link<timer_entry> link;
  std::uint16_t wheel_bucket;
};

}  // namespace forkline::detail
