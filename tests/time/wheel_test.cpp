#include "runtime/time/wheel.hpp"

#include <doctest/doctest.h>

#include <algorithm>
#include <cstdint>
#include <limits>
#include <type_traits>
#include <vector>

namespace {

using forkline::detail::timer_entry;
using forkline::detail::timer_wheel;
using entry_list = std::vector<timer_entry*>;

static_assert(sizeof(timer_entry) <= 32 && std::is_trivial_v<timer_entry>);

constexpr std::int64_t first_ns = std::numeric_limits<std::int64_t>::min();
constexpr std::int64_t last_ns = std::numeric_limits<std::int64_t>::max();
constexpr std::int64_t second = 1'000'000'000;

timer_entry entry_at(std::int64_t deadline_ns) {
  timer_entry entry{};
  entry.deadline_ns = deadline_ns;
  return entry;
}

entry_list drain(timer_wheel& wheel, std::int64_t now_ns) {
  entry_list due;
  while (timer_entry* entry = wheel.pop_due(now_ns)) due.push_back(entry);
  return due;
}

// Drives a wheel and a sorted list with the same seeded operations.
class wheel_model {
public:
  explicit wheel_model(std::uint64_t seed)
      : state_(seed), span_bits_(4 + (seed % 56)), exact_(seed % 3 == 0) {
    now_ns_ = seed % 2 == 0 ? -static_cast<std::int64_t>(draw_span()) : 0;
  }

  // Returns true if the wheel and the list still agree.
  bool step() {
    timer_entry& entry = entries_[draw() % entries_.size()];
    const auto position = std::find(sorted_.begin(), sorted_.end(), &entry);
    const bool armed = position != sorted_.end();
    const std::uint64_t choice = draw() % 8;
    if (choice < 4 && !armed) {
      arm(entry);
    } else if (choice == 4 && !exact_) {
      if (wheel_.disarm(entry) != armed) return false;
      if (armed) sorted_.erase(position);
    } else if (choice == 5) {
      now_ns_ = offset(now_ns_, draw_span() / 8);
    } else if (choice > 5 && !pop()) {
      return false;
    }
    const std::int64_t earliest = sorted_.empty() ? last_ns : sorted_.front()->deadline_ns;
    const std::int64_t next = wheel_.next_deadline_ns();
    return wheel_.size() == sorted_.size() && (exact_ ? next == earliest : next <= earliest);
  }

private:
  std::uint64_t draw() {
    state_ = (state_ * 6364136223846793005U) + 1442695040888963407U;
    return (state_ ^ (state_ >> 32)) * 0x9e3779b97f4a7c15U >> 1;
  }
  std::int64_t draw_span() {
    const std::uint64_t bits = 1 + ((draw() >> 20) % span_bits_);
    return static_cast<std::int64_t>(draw() >> (63 - bits));
  }
  static std::int64_t offset(std::int64_t time_ns, std::int64_t span_ns) {
    std::int64_t sum = 0;
    return __builtin_add_overflow(time_ns, span_ns, &sum) ? time_ns : sum;
  }

  void arm(timer_entry& entry) {
    const std::uint64_t kind = (draw() >> 20) % 4;
    entry.deadline_ns = kind == 0 ? entries_[draw() % entries_.size()].deadline_ns
                                  : offset(now_ns_, kind == 1 ? -draw_span() : draw_span());
    wheel_.arm(entry);
    const auto later = [&](const timer_entry* other) {
      return other->deadline_ns > entry.deadline_ns;
    };
    sorted_.insert(std::find_if(sorted_.begin(), sorted_.end(), later), &entry);
  }

  bool pop() {
    const timer_entry* popped = wheel_.pop_due(now_ns_);
    if (sorted_.empty() || sorted_.front()->deadline_ns > now_ns_) {
      return popped == nullptr && (sorted_.empty() || wheel_.next_deadline_ns() > now_ns_);
    }
    const bool same = popped == sorted_.front();
    sorted_.erase(sorted_.begin());
    return same;
  }

  std::uint64_t state_;
  std::uint64_t span_bits_;
  bool exact_;  // Without disarms, next_deadline_ns() is the earliest deadline.
  std::int64_t now_ns_;
  timer_wheel wheel_;
  std::vector<timer_entry> entries_ = std::vector<timer_entry>(61);
  entry_list sorted_;
};

}  // namespace

TEST_CASE("an empty wheel has no deadline and nothing due") {
  timer_wheel wheel;
  CHECK(wheel.next_deadline_ns() == last_ns);
  CHECK(wheel.pop_due(last_ns) == nullptr);
  CHECK(wheel.size() == 0);
}

TEST_CASE("a lone timer at any level costs one sleep and fires on its nanosecond") {
  for (int bit = 0; bit < 63; ++bit) {
    timer_wheel wheel;
    CHECK(wheel.pop_due(0) == nullptr);
    timer_entry entry = entry_at((std::int64_t{1} << bit) + 77);
    wheel.arm(entry);
    CHECK(wheel.next_deadline_ns() == entry.deadline_ns);
    CHECK(wheel.pop_due(entry.deadline_ns - 1) == nullptr);
    CHECK(wheel.pop_due(entry.deadline_ns) == &entry);
  }
}

TEST_CASE("disarm succeeds only while the timer is in the wheel") {
  timer_wheel wheel;
  timer_entry entry = entry_at(second);
  CHECK_FALSE(wheel.disarm(entry));
  wheel.arm(entry);
  CHECK(wheel.disarm(entry));
  CHECK_FALSE(wheel.disarm(entry));
  wheel.arm(entry);
  CHECK(wheel.pop_due(second) == &entry);
  CHECK_FALSE(wheel.disarm(entry));
}

TEST_CASE("the smallest, negative and zero deadlines are due at once and the largest is not") {
  timer_wheel wheel;
  CHECK(wheel.pop_due(second) == nullptr);
  std::vector entries{entry_at(last_ns), entry_at(0), entry_at(first_ns), entry_at(-1)};
  for (timer_entry& entry : entries) wheel.arm(entry);
  CHECK(wheel.next_deadline_ns() == first_ns);
  CHECK(drain(wheel, second) == entry_list{&entries[2], &entries[3], &entries[1]});
  CHECK(wheel.pop_due(last_ns - 1) == nullptr);
  CHECK(wheel.pop_due(last_ns) == entries.data());
}

TEST_CASE("equal deadlines keep their order when armed far ahead, just ahead and too late") {
  timer_wheel wheel;
  std::vector equal(4, entry_at(100 * second));
  timer_entry earlier = entry_at((100 * second) - 5000);
  wheel.arm(equal[0]);
  wheel.arm(earlier);
  wheel.arm(equal[1]);
  CHECK(drain(wheel, earlier.deadline_ns) == entry_list{&earlier});
  wheel.arm(equal[2]);
  CHECK(wheel.pop_due(200 * second) == equal.data());
  wheel.arm(equal[3]);
  CHECK(drain(wheel, 200 * second) == entry_list{&equal[1], &equal[2], &equal[3]});
}

TEST_CASE("short timers keep their order across every level beside a near-infinite one") {
  timer_wheel wheel;
  timer_entry distant = entry_at(last_ns - 1);
  wheel.arm(distant);
  for (int bit = 12; bit < 63; ++bit) {
    const std::int64_t boundary = std::int64_t{1} << bit;
    CHECK(wheel.pop_due(boundary - 2000) == nullptr);
    std::vector entries{entry_at(boundary + 1500), entry_at(boundary - 1), entry_at(boundary)};
    for (timer_entry& entry : entries) wheel.arm(entry);
    for (const int expected : {1, 2, 0}) {
      CHECK(drain(wheel, wheel.next_deadline_ns()) == entry_list{&entries[expected]});
    }
  }
  CHECK(wheel.next_deadline_ns() == distant.deadline_ns);
}

TEST_CASE("a million long timeouts, each cancelled at once, leave nothing behind") {
  timer_wheel wheel;
  int disarmed = 0;
  for (std::int64_t i = 0; i < 1'000'000; ++i) {
    timer_entry entry = entry_at((3600 * second) + (i * second));
    wheel.arm(entry);
    disarmed += wheel.disarm(entry) ? 1 : 0;
  }
  CHECK(disarmed == 1'000'000);
  CHECK(wheel.size() == 0);
  CHECK(wheel.next_deadline_ns() == last_ns);
}

TEST_CASE("a disarmed minimum costs at most one early wake-up") {
  timer_wheel wheel;
  timer_entry gone = entry_at(100 * second);
  timer_entry kept = entry_at(101 * second);
  wheel.arm(gone);
  wheel.arm(kept);
  CHECK(wheel.disarm(gone));
  CHECK(wheel.pop_due(gone.deadline_ns) == nullptr);
  CHECK(wheel.next_deadline_ns() == kept.deadline_ns);
}

TEST_CASE("many past deadlines armed in reverse come out in order") {
  timer_wheel wheel;
  CHECK(wheel.pop_due(second) == nullptr);
  std::vector<timer_entry> entries(50'000);
  std::int64_t deadline_ns = 0;
  for (timer_entry& entry : entries) {
    entry.deadline_ns = deadline_ns -= 3000;
    wheel.arm(entry);
  }
  const entry_list due = drain(wheel, second);
  CHECK(due.size() == entries.size());
  CHECK(std::is_sorted(due.rbegin(), due.rend()));
}

TEST_CASE("a floating timer is never due, until its span counts from the anchor") {
  timer_wheel wheel;
  std::vector entries{entry_at(second), entry_at(second), entry_at(second), entry_at(last_ns)};
  for (timer_entry& entry : entries) wheel.arm_floating(entry);
  CHECK(wheel.disarm(entries[1]));
  CHECK(wheel.size() == 3);
  CHECK(wheel.next_deadline_ns() == last_ns);
  CHECK(wheel.pop_due(5 * second) == nullptr);

  wheel.anchor(5 * second);
  wheel.anchor(7 * second);
  CHECK(wheel.next_deadline_ns() == 6 * second);
  CHECK(wheel.pop_due((6 * second) - 1) == nullptr);
  CHECK(drain(wheel, last_ns - 1) == entry_list{entries.data(), &entries[2]});
  CHECK(entries[3].deadline_ns == last_ns);
  CHECK(wheel.disarm(entries[3]));
  CHECK(wheel.size() == 0);
}

TEST_CASE("disarming the last floating timer hides no other, at any level") {
  for (int bit = 0; bit < 63; ++bit) {
    timer_wheel wheel;
    CHECK(wheel.pop_due(0) == nullptr);
    timer_entry fixed = entry_at(std::int64_t{1} << bit);
    timer_entry floating = entry_at(second);
    wheel.arm(fixed);
    wheel.arm_floating(floating);
    CHECK(wheel.disarm(floating));
    CHECK(wheel.next_deadline_ns() == fixed.deadline_ns);
    CHECK(wheel.pop_due(fixed.deadline_ns) == &fixed);
  }
}

TEST_CASE("the wheel agrees with a sorted list under seeded operations") {
  for (std::uint64_t seed = 1; seed <= 168; ++seed) {
    wheel_model model(seed);
    int steps = 0;
    while (steps < 2000 && model.step()) ++steps;
    CAPTURE(seed);
    CHECK(steps == 2000);
  }
}
