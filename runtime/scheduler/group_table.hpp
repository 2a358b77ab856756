// The scheduling groups that exist in the process. A placement names a group by its index here.
//
// Index 0 is the default group. The table is never destroyed, so a worker may read the entry of a
// group that has gone. Any thread may call these functions.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace forkline::detail {

/// How many groups may exist at once, apart from the default one.
inline constexpr std::size_t max_groups = 1023;

/// Returns the new group's index. Throws `usage_error` if the table is full.
[[nodiscard]] std::uint16_t add_group(const std::string& name, std::uint32_t shares);
/// The `name` that was given to add_group() is borrowed until this call.
void remove_group(std::uint16_t index) noexcept;

void set_group_shares(std::uint16_t index, std::uint32_t shares) noexcept;
[[nodiscard]] std::uint32_t group_shares(std::uint16_t index) noexcept;
/// Tells apart the groups that have had this index.
[[nodiscard]] std::uint64_t group_id(std::uint16_t index) noexcept;

struct group_description {
  std::uint16_t index = 0;
  std::uint64_t id = 0;
  std::uint32_t shares = 0;
  std::string name;
};

/// The default group, and then the others that exist.
[[nodiscard]] std::vector<group_description> describe_groups();

}  // namespace forkline::detail
