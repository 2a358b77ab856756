// Deadlines, carried task-locals, handles to a runtime, and the arithmetic of durations.
#include <optional>

#include "api.hpp"

YIELDS(fl::carry_locals(number(1)), int);
YIELDS(fl::carry_locals(number)(1), int);
static_assert(std::same_as<decltype(fl::this_task::deadline()), std::optional<fl::time_point>>);
static_assert(handles<fl::runtime_handle> && std::copyable<fl::runtime_handle>);

TEST_CASE("carry_locals") {
  const fl::task_local<int> local;
  const auto read = [&] { return *local.get(); };
  const auto both = [&]() -> fl::task<int> {
    const int spawned = co_await fl::spawn(fl::carry_locals(read));
    const int blocking = co_await fl::run_blocking(fl::carry_locals(read));
    co_return spawned + blocking;
  };
  CHECK(fl::run(local.with(4, both())) == 8);
}

TEST_CASE("runtime_handle") {
  fl::runtime runtime({.workers = 1});
  const fl::runtime_handle handle = runtime.handle();
  CHECK(handle.block_on(handle.spawn(number(1))) == 1);
  CHECK(handle.block_on(handle.spawn(number, 2)) == 2);
  CHECK(handle.block_on(fl::runtime_handle::current).is_running());
  CHECK(fl::runtime_handle::try_current() == std::nullopt);
  handle.shutdown();
  handle.shutdown_now();
}

TEST_CASE("the arithmetic and casts of duration") {
  using std::chrono::seconds;
  fl::duration span = 1500ms;
  CHECK((span / 500ms == 3 && span / 1.0s == 1.5 && 3.0s / span == 2 && span % 1s == 500ms));
  CHECK((-span < +span && fl::abs(-span) == span && span.count() == span.nanoseconds()));
  CHECK((fl::duration::min() < fl::duration::zero() && span < fl::duration::max()));
  CHECK((fl::duration_cast<seconds>(span) == 1s && static_cast<seconds>(span) == 1s));
  CHECK((fl::floor<seconds>(span) == 1s && fl::ceil<seconds>(span) == 2s));
  CHECK((fl::round<seconds>(span) == 2s && span % 2 == 0s));
  fl::time_point point = fl::now();
  CHECK(span + point - span == point);
  point += span;
  point -= span;
  span %= 1s;
  span %= 2;
}
