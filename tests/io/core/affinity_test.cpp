#include "io/core/affinity.hpp"

#include <doctest/doctest.h>

#include <initializer_list>

namespace {

struct fake_load {
  [[nodiscard]] bool will_catch_up_soon(const fake_load&) const { return polls_soon; }
  [[nodiscard]] bool is_saturated() const { return never_parks; }

  bool polls_soon = true;
  bool never_parks = false;
};

struct fake_worker : fake_load {
  const fake_load& load = *this;
};

struct stolen_socket {
  using affinity = forkline::detail::affinity<fake_worker>;

  stolen_socket() {
    placement.note_wait(first);
    CHECK(placement.is_home(first));
  }

  fake_worker first;
  fake_worker thief;
  affinity placement;
};

}  // namespace

TEST_CASE_FIXTURE(stolen_socket, "a thief leaves a socket with a home that will poll soon") {
  for (int wait = 0; wait < 100; ++wait) {
    placement.note_wait(thief);
    CHECK(placement.is_home(first));
  }
}

TEST_CASE_FIXTURE(stolen_socket, "a socket moves from a slow home, or to a thief that stays busy") {
  SUBCASE("slow") { first.polls_soon = false; }
  SUBCASE("busy") { thief.never_parks = true; }
  for (int wait = 0; wait < affinity::waits_away_before_moving; ++wait) {
    CHECK(placement.is_home(first));
    placement.note_wait(thief);
  }
  CHECK(placement.is_home(thief));
}

TEST_CASE_FIXTURE(stolen_socket, "a socket that mostly waits at home stays there") {
  thief.never_parks = true;
  for (int round = 0; round < 1000; ++round) {
    for (fake_worker* here : {&thief, &first, &first}) {
      placement.note_wait(*here);
      CHECK(placement.is_home(first));
    }
  }
}
