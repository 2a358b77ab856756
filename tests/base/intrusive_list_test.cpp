#include <forkline/detail/base/intrusive_list.hpp>

#include <doctest/doctest.h>

#include <array>
#include <list>

#include "runtime/simulation/seeded_random.hpp"

namespace {

struct element {
  forkline::detail::list_link<element> link{};
};

/// An intrusive_list, and a std::list to which the same is done.
struct mirrored_list {
  [[nodiscard]] bool agrees() const {
    std::list<element*> seen;
    for (element* each = actual.front(); each != nullptr; each = actual.after(*each)) {
      seen.push_back(each);
    }
    return seen == expected && actual.empty() == expected.empty() &&
           (expected.empty() || &actual.back() == expected.back());
  }

  /// Returns false if `wanted` was not in this list.
  bool remove(element& wanted) {
    if (expected.remove(&wanted) == 0) return false;
    actual.remove(wanted);
    return true;
  }

  forkline::detail::intrusive_list<element> actual;
  std::list<element*> expected;
};

}  // namespace

TEST_CASE("an intrusive list keeps the order that std::list does, under random changes") {
  forkline::detail::seeded_random random(1);
  std::array<element, 8> elements;
  std::array<mirrored_list, 2> lists;
  for (int step = 0; step < 5'000; ++step) {
    const std::size_t side = random.below(2);
    mirrored_list& list = lists[side];
    mirrored_list& other = lists[1 - side];
    element& chosen = elements[random.below(elements.size())];
    if (random.one_in(16)) {
      list.actual.append(other.actual);
      list.expected.splice(list.expected.end(), other.expected);
    } else if (random.one_in(8)) {
      REQUIRE(list.actual.pop_front() == (list.expected.empty() ? nullptr : list.expected.front()));
      if (!list.expected.empty()) list.expected.pop_front();
    } else if (list.remove(chosen) || other.remove(chosen)) {
      // It has left its list.
    } else if (random.one_in(2)) {
      list.actual.push_front(chosen);
      list.expected.push_front(&chosen);
    } else {
      list.actual.push_back(chosen);
      list.expected.push_back(&chosen);
    }
    REQUIRE(list.agrees());
    REQUIRE(other.agrees());
  }
}
