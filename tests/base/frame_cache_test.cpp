#include <forkline/detail/base/frame_cache.hpp>

#include <doctest/doctest.h>

#include <cstddef>
#include <vector>

#include "tests/support/allocator.hpp"

namespace {

using forkline::detail::frame_cache;
using forkline::testing::heap;

struct open_cache : frame_cache {
  open_cache() { open(); }
  open_cache(const open_cache&) = delete;
  open_cache& operator=(const open_cache&) = delete;
  ~open_cache() { close(); }

  /// Allocates that many blocks and then frees them. Returns how many came from the cache.
  std::size_t cycle(std::size_t size, std::size_t count) {
    std::vector<void*> blocks(count);
    const std::ptrdiff_t before = heap.allocations;
    for (void*& each : blocks) each = allocate(size);
    const auto fresh = static_cast<std::size_t>(heap.allocations - before);
    for (void* each : blocks) free(each, size);
    return count - fresh;
  }

  std::ptrdiff_t released_by_trim() {
    const std::ptrdiff_t before = heap.releases;
    trim();
    return heap.releases - before;
  }
};

TEST_CASE("one trim leaves a full frame cache within its bound") {
  // One size of each class, with the eight bytes that malloc adds taken off.
  std::vector<std::size_t> sizes;
  for (std::size_t size = 32; size <= 1024; size += 16) sizes.push_back(size - 8);
  for (std::size_t base = 1024; base < 65536; base *= 2) {
    for (std::size_t quarter = 5; quarter <= 8; ++quarter)
      sizes.push_back((base * quarter / 4) - 8);
  }
  open_cache cache;
  const auto refill = [&] {
    std::size_t cached = 0;
    for (const std::size_t size : sizes) cached += size * cache.cycle(size, 600'000 / size);
    return cached;
  };
  CHECK(refill() == 0);
  const std::size_t full = refill();
  CHECK(full > 20'000'000);

  cache.trim();
  CHECK(cache.released_by_trim() == 0);
  const std::size_t left = refill();
  CHECK(left <= frame_cache::bytes_after_trim);
  CHECK(left > frame_cache::bytes_after_trim / 2);
  CHECK(refill() == full);
}

TEST_CASE("a trim keeps the frames of a few requests") {
  open_cache cache;
  cache.cycle(200, 20);
  cache.cycle(600, 10);
  cache.cycle(5000, 2);
  CHECK(cache.released_by_trim() == 0);
  CHECK(cache.cycle(200, 20) == 20);
  CHECK(cache.cycle(600, 10) == 10);
  CHECK(cache.cycle(5000, 2) == 2);
}

TEST_CASE("a cache that frees far more than it can keep holds little, and nothing once closed") {
  constexpr std::ptrdiff_t size = 200;
  const std::ptrdiff_t held_before = heap.allocations - heap.releases;
  const auto held = [held_before] { return heap.allocations - heap.releases - held_before; };
  open_cache cache;
  cache.cycle(size, 50'000);
  const std::ptrdiff_t held_open = held();
  cache.close();
  const std::ptrdiff_t held_closed = held();
  CHECK(held_open * size <= (256 + 64) * std::ptrdiff_t{1024});
  CHECK(held_closed == 0);
}

TEST_CASE("a frame cache that is closed stays closed after a trim") {
  open_cache cache;
  cache.close();
  CHECK(cache.released_by_trim() == 0);
  cache.cycle(200, 1);
  CHECK(cache.cycle(200, 1) == 0);
}

}  // namespace
