// Counts a deque's fences on one thread. tests/model/ checks that they are enough.
#include <forkline/detail/base/work_deque.hpp>

#include <doctest/doctest.h>

#include <array>
#include <atomic>
#include <functional>

namespace {

struct counted_atomics {
  template <class T>
  using atomic = std::atomic<T>;

  static void full_fence() noexcept { ++full_fences; }
  static void light_fence() noexcept {}
  static bool heavy_fence() noexcept {
    ++heavy_fences;
    return during_heavy_fence();
  }

  static inline int full_fences = 0;
  static inline int heavy_fences = 0;
  static inline std::function<bool()> during_heavy_fence;
};

/// A deque of 100 entries, four of which are exposed.
struct full_deque : counted_atomics {
  full_deque() {
    full_fences = heavy_fences = 0;
    during_heavy_fence = [] { return true; };
    deque.open(128, 4);
    for (int& each : entries) REQUIRE(deque.push(&each));
  }

  /// Steals that many entries, and checks what needs_heavy_fence() says of each.
  void steal(int count) {
    for (; count != 0; --count) {
      const int expected = heavy_fences + (deque.needs_heavy_fence() ? 1 : 0);
      CHECK(deque.steal() == &entries.at(stolen++));
      CHECK(heavy_fences == expected);
    }
  }

  std::array<int, 100> entries{};
  std::size_t stolen = 0;
  forkline::detail::work_deque<int, counted_atomics> deque;
};

TEST_CASE_FIXTURE(full_deque, "one heavy fence serves all thieves until the owner pops") {
  steal(4);
  CHECK(heavy_fences == 0);
  steal(60);
  CHECK(heavy_fences == 1);

  CHECK(deque.retract());
  steal(4);
  CHECK(heavy_fences == 1);
  steal(20);
  CHECK(heavy_fences == 2);
}

TEST_CASE_FIXTURE(full_deque, "the owner fences two pops after a steal, and no others") {
  CHECK(deque.retract());
  CHECK(full_fences == 0);
  steal(10);
  full_fences = 0;
  for (int pop = 0; pop < 50; ++pop) CHECK(deque.retract());
  CHECK(full_fences == 2);
}

TEST_CASE_FIXTURE(full_deque, "thieves that come during a heavy fence make none of their own") {
  steal(4);
  during_heavy_fence = [this] {
    for (int thief = 0; thief < 63; ++thief) {
      CHECK_FALSE(deque.needs_heavy_fence());
      CHECK(deque.steal() == nullptr);
    }
    return true;
  };
  steal(63);
  CHECK(heavy_fences == 1);
}

TEST_CASE_FIXTURE(full_deque, "a heavy fence that failed serves nobody") {
  steal(4);
  during_heavy_fence = [] { return false; };
  CHECK(deque.steal() == nullptr);
  CHECK(deque.steal() == nullptr);
  during_heavy_fence = [] { return true; };
  steal(10);
  CHECK(heavy_fences == 3);
}

}  // namespace
