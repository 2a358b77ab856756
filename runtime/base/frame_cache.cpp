#include <forkline/detail/base/frame_cache.hpp>

#include <algorithm>
#include <atomic>
#include <utility>

#include "runtime/base/sanitizer.hpp"

namespace forkline::detail {
namespace {

/// A few hundred frames, which take some microseconds to free and are still in the cache.
constexpr std::size_t surplus_batch_bytes = std::size_t{64} * 1024;
/// A worker that holds this much does not wait any longer for another's batch to end.
constexpr std::size_t most_surplus_bytes = 4 * surplus_batch_bytes;

/// Set while some worker frees a batch. It guards nothing, so its accesses are relaxed, and the
/// model checks need not replace it.
constinit ::std::atomic<bool> is_batch_being_freed{false};

}  // namespace

constexpr std::uint32_t frame_cache::capacity_of(std::size_t index) noexcept {
  // This is enough for a deep, wide tree of forks, but keeps a worker that only frees frames from
  // hoarding much memory.
  constexpr std::size_t bytes_per_list = 256 * 1024;
  constexpr std::size_t min_blocks_per_list = 8;
  if (size_of(index) < sizeof(block)) return 0;
  return static_cast<std::uint32_t>(std::max(min_blocks_per_list, bytes_per_list / size_of(index)));
}

void frame_cache::open() noexcept {
  static constexpr auto sentinels = [] {
    std::array<block, classes> made{};
    for (std::size_t index = 0; index < classes; ++index) made[index].room = capacity_of(index);
    return made;
  }();
  if (has_address_sanitizer()) return;
  for (std::size_t index = 0; index < classes; ++index) lists_[index] = &sentinels[index];
}

void frame_cache::close() noexcept {
  release_surplus();
  for (const block*& first : lists_) {
    while (first->next != nullptr) release(std::exchange(first, first->next));
    first = &no_room;
  }
}

void frame_cache::trim() noexcept {
  release_surplus();
  // Small blocks are kept first, because they save the most calls of malloc for their size. The
  // limit for each list keeps one size from using up the whole allowance.
  constexpr std::size_t bytes_per_list = bytes_after_trim / 4;
  std::size_t allowance = bytes_after_trim;
  for (std::size_t index = 0; index < classes; ++index) {
    const block*& first = lists_[index];
    if (first->next == nullptr) continue;
    std::size_t bytes = (capacity_of(index) - first->room) * size_of(index);
    for (; bytes > std::min(bytes_per_list, allowance); bytes -= size_of(index)) {
      release(std::exchange(first, first->next));
    }
    allowance -= bytes;
  }
}

void frame_cache::discard(void* memory, std::size_t size) noexcept {
  if (size > largest || lists_[class_of(size)] == &no_room) return release(memory);
  surplus_ = ::new (memory) surplus_block{surplus_};
  surplus_bytes_ += size;
  if (surplus_bytes_ < surplus_batch_bytes) return;
  const bool is_free = !is_batch_being_freed.load(std::memory_order_relaxed) &&
                       !is_batch_being_freed.exchange(true, std::memory_order_relaxed);
  if (is_free || surplus_bytes_ >= most_surplus_bytes) release_surplus();
  if (is_free) is_batch_being_freed.store(false, std::memory_order_relaxed);
}

void frame_cache::release_surplus() noexcept {
  while (surplus_ != nullptr) release(std::exchange(surplus_, surplus_->next));
  surplus_bytes_ = 0;
}

void frame_cache::release(const void* memory) noexcept {
  ::operator delete(const_cast<void*>(memory));
}

}  // namespace forkline::detail
