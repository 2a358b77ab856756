#include <forkline/duration.hpp>

#include <doctest/doctest.h>

#include <cmath>
#include <cstdlib>

namespace {

// With both namespaces in scope, an ambiguity between their functions would show here.
using namespace std::chrono;
using namespace forkline;
using span = forkline::duration;
using point = forkline::time_point;

constexpr span ten = 10ms;
constexpr std::int64_t most = span::max().count();

// Division and remainder.
static_assert(ten / 3ms == 3 && -ten / 3ms == -3 && 25ms / ten == 2 && ten / ten == 1);
static_assert(ten / 4.0ms == 2.5 && 25.0ms / ten == 2.5 && ten / 4 == 2500us && ten * 1.5 == 15ms);
static_assert(ten % 3ms == 1ms && -ten % 3ms == -1ms && 25ms % ten == 5ms && ten % 3 == 1ns);
static_assert(ten / 0s == most && -ten / 0s == span::min().count() && span() / 0s == 0);
static_assert(ten % 0s == ten && span::min() / -1ns == most && span::min() % -1ns == 0s);

// Signs.
static_assert(+ten == ten && -span::min() == span::max() && abs(-ten) == ten);
static_assert(abs(span::min()) == span::max() && span::zero() == 0s);

// Time points.
constexpr point start(1s);
static_assert(start - ten == point(990ms) && ten + start == point(1010ms));
static_assert(point::min() - ten == point::min() && start - span::min() == point::max());
static_assert(sys_seconds(1s) + ten == sys_time<milliseconds>(1010ms));
static_assert(sys_seconds::max() + ten == sys_time<nanoseconds>::max());

// Casts.
static_assert(duration_cast<seconds>(span(1999ms)) == 1s && seconds(span(-1999ms)) == -1s);
static_assert(forkline::duration_cast<std::chrono::duration<double>>(span(1500ms)).count() == 1.5);
static_assert(static_cast<std::chrono::duration<double, std::milli>>(ten).count() == 10);
static_assert(floor<seconds>(span(-1ms)) == -1s && floor<seconds>(span(-1s)) == -1s);
static_assert(ceil<seconds>(span(1ns)) == 1s && ceil<seconds>(span(1s)) == 1s);
static_assert(round<seconds>(span(1500ms)) == 2s && round<seconds>(span(2500ms)) == 2s);
static_assert(round<seconds>(span(-1500ms)) == -2s && round<seconds>(span(2501ms)) == 3s);
using three_ns = std::chrono::duration<int, std::ratio<3, 1'000'000'000>>;
static_assert(round<three_ns>(span(4ns)).count() == 1 && round<three_ns>(span(5ns)).count() == 2);
using narrow = std::chrono::duration<std::uint16_t, std::milli>;
static_assert(narrow(span(1h)) == narrow::max() && narrow(-ten) == narrow::zero());
using picoseconds = std::chrono::duration<std::int64_t, std::pico>;
static_assert(picoseconds(span::max()) == picoseconds::max() && picoseconds(ten) == 10ms);
static_assert(!std::convertible_to<span, milliseconds> && nanoseconds(ten) == 10ms);

// What std::chrono's own types did before, they still do.
static_assert(std::same_as<decltype(duration_cast<seconds>(5ms)), seconds>);
static_assert(std::same_as<decltype(abs(-5ms)), milliseconds> && floor<seconds>(5ms) == 0s);
static_assert(std::same_as<decltype(10ms % 3ms), milliseconds>);
static_assert(std::same_as<decltype(abs(-1)), int> && std::same_as<decltype(floor(1.5)), double>);
static_assert((most > 0 ? ten : 0.5s) == ten);

TEST_CASE("the compound operators of a duration and a time point saturate") {
  span left = ten;
  CHECK((left %= 3ms).count() == 1'000'000);
  CHECK((left %= 7).count() == 1);
  point moved = start;
  moved += 5ms;
  moved -= ten;
  CHECK(moved == point(995ms));
  moved += span::max();
  CHECK(moved == point::max());
  nanoseconds standard = 1ms;
  standard += ten;
  standard %= ten;
  CHECK(standard == 1ms);
}

}  // namespace
