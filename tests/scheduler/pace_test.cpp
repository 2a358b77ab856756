#include "runtime/scheduler/pace.hpp"

#include <doctest/doctest.h>

#include <cstdint>

using forkline::detail::inline_poll_pace;
using forkline::detail::reserving_pace;
namespace tuning = forkline::detail::tuning;

namespace {

struct joining_worker {
  /// The stride after that many inline polls, if each join takes `join_ns`.
  std::uint32_t stride_after(int polls, std::int64_t join_ns) {
    for (int count = 0; count < polls; ++count) {
      now_ns += stride * join_ns;
      stride = pace.next_stride(now_ns);
    }
    return stride;
  }

  inline_poll_pace pace;
  std::int64_t now_ns = 0;
  std::uint32_t stride = 1;
};

}  // namespace

TEST_CASE(
    "inline polls grow rarer by steps while joins are fast, and closer at once when they slow") {
  joining_worker worker;
  CHECK(worker.stride_after(2, 25) == 1);
  CHECK(worker.stride_after(3, 25) == 4);
  CHECK(worker.stride_after(30, 25) == tuning::batch_ns / 25);
  CHECK(worker.stride_after(1, 5'000) == tuning::batch_ns / 5'000);
  CHECK(worker.stride_after(1, 1'000'000'000) == 1);
}

TEST_CASE("inline polls go on when the clock seems to stand still") {
  CHECK(joining_worker().stride_after(100, 0) == tuning::batch_ns / 3);
}

TEST_CASE("a few joins at once between slow ones do not make inline polls rarer") {
  joining_worker worker;
  for (int round = 0; round < 100; ++round) {
    CHECK(worker.stride_after(1, tuning::batch_ns) == 1);
    CHECK(worker.stride_after(2, 50) == 1);
  }
}

TEST_CASE(
    "the front is reserved only while slices are short, and not soon after a thief ended that") {
  constexpr std::int64_t short_ns = tuning::tiny_slice_ns;
  reserving_pace pace;
  CHECK(!pace.should_reserve(1, short_ns + 1, false));
  CHECK(pace.should_reserve(2, short_ns, false));
  CHECK(pace.should_reserve(3, short_ns, true));
  CHECK(!pace.should_reserve(4, short_ns, false));
  CHECK(!pace.should_reserve(3 + tuning::horizon_ns, short_ns, false));
  CHECK(pace.should_reserve(4 + tuning::horizon_ns, short_ns, false));
}
