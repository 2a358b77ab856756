// Finds the name of a scheduling group from the index that a placement holds.
#pragma once

#include "runtime/scheduler/group_table.hpp"

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

namespace forkline::detail {

/// A copy of the table of groups, for one thread. It is renewed when it lacks a group.
class group_names {
public:
  /// Returns null if no group has that index now. The name is valid until the next call.
  [[nodiscard]] const std::string* find(std::uint16_t index) {
    const std::uint64_t id = group_id(index);
    if (const std::string* name = find_copy(index, id)) return name;
    copy_ = describe_groups();
    return find_copy(index, id);
  }

private:
  [[nodiscard]] const std::string* find_copy(std::uint16_t index, std::uint64_t id) const noexcept {
    const auto found = std::ranges::lower_bound(copy_, index, {}, &group_description::index);
    const bool is_same = found != copy_.end() && found->index == index && found->id == id;
    return is_same ? &found->name : nullptr;
  }

  std::vector<group_description> copy_;
};

}  // namespace forkline::detail
