#include "runtime/scheduler/group_table.hpp"

#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/errors.hpp>
#include <forkline/scheduling_group.hpp>

#include <array>
#include <atomic>

namespace forkline::detail {
namespace {

/// The atomics are relaxed. Work enters a group after the group was made, which orders the first
/// values, and a later change of shares publishes nothing else.
struct entry {
  std::atomic<std::uint64_t> id{0};
  std::atomic<std::uint32_t> shares{0};
  const std::string* name = nullptr;  // Guarded by the lock. Null if the entry is free.
};

constinit spin_lock lock;
constinit std::array<entry, max_groups + 1> entries;

}  // namespace

std::uint16_t add_group(const std::string& name, std::uint32_t shares) {
  {
    const spin_guard guard(lock);
    for (std::uint16_t index = 1; index <= max_groups; ++index) {
      entry& each = entries[index];
      if (each.name != nullptr) continue;
      each.name = &name;
      each.id.fetch_add(1, std::memory_order_relaxed);
      set_group_shares(index, shares);
      return index;
    }
  }
  throw usage_error("a process can have " + std::to_string(max_groups) +
                    " scheduling groups at once, and they all exist: let work share a group");
}

void remove_group(std::uint16_t index) noexcept {
  const spin_guard guard(lock);
  entries[index].name = nullptr;
}

void set_group_shares(std::uint16_t index, std::uint32_t shares) noexcept {
  entries[index].shares.store(shares, std::memory_order_relaxed);
}

std::uint32_t group_shares(std::uint16_t index) noexcept {
  if (index == 0) return scheduling_group::default_shares;
  return entries[index].shares.load(std::memory_order_relaxed);
}

std::uint64_t group_id(std::uint16_t index) noexcept {
  return entries[index].id.load(std::memory_order_relaxed);
}

std::vector<group_description> describe_groups() {
  std::vector<group_description> found{{0, 0, group_shares(0), "default"}};
  const spin_guard guard(lock);
  for (std::uint16_t index = 1; index <= max_groups; ++index) {
    const std::string* const name = entries[index].name;
    if (name != nullptr) found.push_back({index, group_id(index), group_shares(index), *name});
  }
  return found;
}

}  // namespace forkline::detail
