#include <forkline/detail/base/frame_cache.hpp>

#include <algorithm>
#include <utility>

#include "runtime/base/sanitizer.hpp"

namespace forkline::detail {

void frame_cache::open() noexcept {
  static constexpr auto sentinels = [] {
    // This is enough for a deep, wide tree of forks, but keeps a worker that only frees frames from
    // hoarding much memory.
    constexpr std::size_t bytes_per_list = 256 * 1024;
    constexpr std::size_t min_blocks_per_list = 8;
    std::array<block, classes> made{};
    for (std::size_t index = 0; index < classes; ++index) {
      if (size_of(index) < sizeof(block)) continue;
      made[index].room = static_cast<std::uint32_t>(
          std::max(min_blocks_per_list, bytes_per_list / size_of(index)));
    }
    return made;
  }();
  if (has_address_sanitizer()) return;
  for (std::size_t index = 0; index < classes; ++index) lists_[index] = &sentinels[index];
}

void frame_cache::close() noexcept {
  for (const block*& first : lists_) {
    while (first->next != nullptr) release(std::exchange(first, first->next));
    first = &no_room;
  }
}

void frame_cache::release(const void* memory) noexcept {
  ::operator delete(const_cast<void*>(memory));
}

}  // namespace forkline::detail
