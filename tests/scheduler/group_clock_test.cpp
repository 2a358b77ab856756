#include "runtime/scheduler/group_clock.hpp"

#include <doctest/doctest.h>

#include <string>

#include "runtime/scheduler/group_table.hpp"
#include "runtime/scheduler/tuning.hpp"

namespace forkline::detail {
namespace {

using tuning::tick_ns;

/// One worker, which serves the default group and one other by the tick.
struct two_groups {
  two_groups() { clock.open(); }
  two_groups(const two_groups&) = delete;
  two_groups& operator=(const two_groups&) = delete;
  ~two_groups() { remove_group(other); }

  /// Returns how many of the ticks went to the other group.
  int compete(int ticks) {
    int served = 0;
    for (; ticks != 0; --ticks) {
      const bool is_other =
          is_behind(clock.charge(other, 0, now_ns).progress, clock.charge(0, 0, now_ns).progress);
      serve(is_other ? other : 0);
      served += is_other ? 1 : 0;
    }
    return served;
  }

  void serve(std::uint16_t group) {
    static_cast<void>(clock.charge(group, tick_ns, now_ns += tick_ns));
  }

  const std::string name = "other";
  std::uint16_t other = add_group(name, 250);
  group_clock clock{1};
  std::int64_t now_ns = 1'000'000'000;
};

TEST_CASE_FIXTURE(two_groups, "groups are served in proportion to their shares") {
  CHECK(compete(1000) == 200);
}

TEST_CASE_FIXTURE(two_groups, "a group saves little up while it has no work") {
  for (int tick = 0; tick < 1000; ++tick) serve(0);
  CHECK(compete(100) <= 22);
}

TEST_CASE_FIXTURE(two_groups, "a group owes little for the time in which it was alone") {
  for (int tick = 0; tick < 1000; ++tick) serve(other);
  CHECK(compete(200) >= 35);
}

TEST_CASE_FIXTURE(two_groups,
                  "a group that is given more shares does not first pay at the old rate") {
  set_group_shares(other, 1);
  CHECK(compete(100) == 1);
  set_group_shares(other, 1000);
  CHECK(compete(20) >= 9);
}

TEST_CASE_FIXTURE(two_groups, "a new group does not inherit the debt of one that had its index") {
  static_cast<void>(clock.charge(other, 30 * tick_ns, now_ns));
  const std::uint16_t index = other;
  remove_group(other);
  other = add_group(name, 1000);
  REQUIRE(other == index);
  CHECK(compete(10) == 5);
}

TEST_CASE("progress is compared across the point where virtual time wraps around") {
  CHECK(is_behind(UINT64_MAX - 5, 5));
  CHECK(!is_behind(5, UINT64_MAX - 5));
}

}  // namespace
}  // namespace forkline::detail
