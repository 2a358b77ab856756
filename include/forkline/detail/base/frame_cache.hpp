// A worker's cache of memory for coroutine frames: one free list for each size class.
//
// Only the owning thread uses a cache. Every block comes from operator new, so a block may be freed
// on another thread than the one that allocated it. It goes into that thread's cache if there is
// room, and otherwise to operator delete. A cache that was never opened has no room and is never
// written to. That is how external threads, and programs under AddressSanitizer, bypass the lists.
//
// Each free block records how many more blocks fit on top of it, so allocating updates no counter.
// A list ends in a constant sentinel block, which holds the list's capacity and is never handed
// out.
//
// Blocks that find their list full are collected, and go to operator delete in batches. When many
// tasks end at once, workers that freed them singly would mostly wait for each other in malloc.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <new>

namespace forkline::detail {

class frame_cache {
public:
  constexpr frame_cache() noexcept { lists_.fill(&no_room); }

  /// Starts caching, unless the program runs under AddressSanitizer.
  void open() noexcept;
  /// Frees every cached block, and stops caching.
  void close() noexcept;
  /// Frees cached blocks until at most `bytes_after_trim` are left. If there is nothing to free, it
  /// only reads the first block of each list.
  void trim() noexcept;

  /// This is enough for the frames of a few requests, so that a worker which parks between requests
  /// still finds them cached.
  static constexpr std::size_t bytes_after_trim = std::size_t{64} * 1024;

  [[nodiscard, gnu::always_inline]] void* allocate(std::size_t size) {
    if (size > largest) return ::operator new(size);
    const std::size_t index = class_of(size);
    const block* first = lists_[index];
    if (first->next == nullptr) [[unlikely]] {
      return ::operator new(size_of(index));
    }
    lists_[index] = first->next;
    return const_cast<block*>(first);
  }

  /// `size` must be the size that was given to allocate().
  [[gnu::always_inline]] void free(void* memory, std::size_t size) noexcept {
    if (size <= largest) {
      const std::size_t index = class_of(size);
      const block* first = lists_[index];
      if (const std::uint32_t room = first->room; room != 0) [[likely]] {
        lists_[index] = ::new (memory) block{first, room - 1};
        return;
      }
    }
    discard(memory, size);
  }

private:
  struct block {
    const block* next;
    std::uint32_t room;
  };
  static constexpr block no_room{nullptr, 0};

  // Size classes grow in steps of 16 bytes up to 1 KiB, and then in four steps for each doubling,
  // up to 64 KiB. Each size allows for the word that malloc adds, so malloc wastes nothing by
  // rounding up.
  static constexpr std::size_t malloc_header = 8;
  static constexpr std::size_t step = 16;
  static constexpr std::size_t linear_bits = 10;
  static constexpr std::size_t linear_classes = (std::size_t{1} << linear_bits) / step;
  static constexpr std::size_t doublings = 6;
  static constexpr std::size_t largest =
      (std::size_t{1} << (linear_bits + doublings)) - malloc_header;

  static constexpr std::size_t class_of(std::size_t size) noexcept {
    const std::size_t last = size + malloc_header - 1;
    if (last < linear_classes * step) return last / step;
    const auto bits = static_cast<std::size_t>(std::bit_width(last)) - 1;
    return linear_classes + (4 * (bits - linear_bits)) + ((last >> (bits - 2)) & 3);
  }

  static constexpr std::size_t size_of(std::size_t index) noexcept {
    if (index < linear_classes) return ((index + 1) * step) - malloc_header;
    const std::size_t above = index - linear_classes;
    return ((5 + (above % 4)) << (linear_bits - 2 + (above / 4))) - malloc_header;
  }

  static constexpr std::uint32_t capacity_of(std::size_t index) noexcept;
  static void release(const void* memory) noexcept;
  /// Takes a block that no list has room for.
  void discard(void* memory, std::size_t size) noexcept;
  void release_surplus() noexcept;

  static constexpr std::size_t classes = linear_classes + (4 * doublings);
  std::array<const block*, classes> lists_{};

  struct surplus_block {
    surplus_block* next;
  };
  surplus_block* surplus_ = nullptr;
  std::size_t surplus_bytes_ = 0;
};

}  // namespace forkline::detail
