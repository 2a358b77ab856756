#include "tests/model/check.hpp"

#include <forkline/detail/base/work_deque.hpp>

#include <array>
#include <vector>

namespace forkline::detail {
namespace {

using model::access;
using model::require;

/// An owner acts at random while two thieves steal. The deque's buffer starts with two cells, so it
/// both wraps around and grows.
class contested_deque {
public:
  struct entry {
    int contents = 0;  // Not atomic, so taking an entry that was not published is a race.
    int takers = 0;
  };
  using deque = work_deque<entry, model::atomics>;

  explicit contested_deque(std::int64_t exposure) {
    deque_.open(2, exposure);
    {
      const model::thread first([this] { steal_some(); });
      const model::thread second([this] { steal_some(); });
      while (pushed_ < entries_.size()) act();
      while (!deque_.empty()) pop();
    }
    require(deque_.empty());
    for (const entry& each : entries_) require(each.takers == 1);
  }

private:
  void act() {
    const unsigned choice = model::choose(8);
    if (choice < 5) return push();
    if (choice == 5) return pop();
    if (choice == 6) return retract();
    if (entry* oldest = model::choose(2) == 0 ? deque_.steal() : deque_.pop_oldest()) {
      take(*oldest);
      std::erase(mine_, oldest);
    }
  }

  void push() {
    entry& fresh = entries_[pushed_++];
    fresh.contents = 1;
    require(deque_.try_push_deep(&fresh) || deque_.push(&fresh));
    mine_.push_back(&fresh);
  }

  void pop() {
    const entry* newest = deque_.pop();
    require(newest == nullptr || newest == mine_.back());
    took_newest(newest != nullptr);
  }

  void retract() { took_newest(deque_.retract()); }

  /// Records an attempt to take the newest entry. If that was stolen, so were all the older ones.
  void took_newest(bool won) {
    if (!won) return mine_.clear();
    require(!mine_.empty());
    take(*mine_.back());
    mine_.pop_back();
  }

  void steal_some() {
    const entry* last = nullptr;
    for (int attempt = 0; attempt < 4; ++attempt) {
      if (entry* oldest = deque_.steal()) {
        require(last == nullptr || last < oldest);
        take(*oldest);
        last = oldest;
      }
    }
  }

  static void take(entry& taken) { require(taken.contents == 1 && ++taken.takers == 1); }

  deque deque_;
  std::array<entry, 7> entries_;
  std::size_t pushed_ = 0;
  std::vector<entry*> mine_;
};

void with_one_exposed() { const contested_deque run(1); }
void with_two_exposed() { const contested_deque run(2); }
void with_all_exposed() { const contested_deque run(contested_deque::deque::expose_all); }

/// The thieves pass `exposed` and share one heavy fence, while the owner pops down towards them and
/// publishes a new `exposed`.
void share_heavy_fence() {
  std::array<std::atomic<int>, 8> takers{};
  work_deque<std::atomic<int>, model::atomics> deque;
  deque.open(8, 1);
  for (std::atomic<int>& each : takers) require(deque.push(&each));
  const auto steal_some = [&] {
    for (int attempt = 0; attempt < 6; ++attempt) {
      if (auto* oldest = deque.steal()) oldest->fetch_add(1, std::memory_order_relaxed);
    }
  };
  {
    const model::thread first(steal_some);
    const model::thread second(steal_some);
    model::dawdle(60);
    for (std::size_t left = takers.size(); left != 0 && deque.retract(); --left) {
      takers[left - 1].fetch_add(1, std::memory_order_relaxed);
      model::dawdle(8);
    }
  }
  for (const std::atomic<int>& each : takers) require(each.load() == 1);
}

TEST_CASE("deque: each entry is taken once, when thieves share a heavy fence") {
  model::check(20'000, share_heavy_fence);
  model::check_catches(share_heavy_fence, {{"::fence_owner(", access::fence},
                                           {"::steal(", access::fence},
                                           {"::retract_fenced(", access::fence}});
}

/// The newest entry stands for the rest of a range, which shrinks as the owner takes its indices.
void shrink_newest() {
  std::array<int, 5> calls{};
  std::array<std::size_t, 3> firsts{calls.size(), calls.size(), 0};  // Not atomic.
  std::size_t& rest = firsts.back();
  work_deque<std::size_t, model::atomics> deque;
  deque.open(4, 1);
  for (std::size_t& each : firsts) require(deque.push(&each));
  const auto call_all_from = [&](std::size_t first) {
    for (; first != calls.size(); ++first) ++calls[first];
  };
  const auto steal_some = [&] {
    for (int attempt = 0; attempt < 4; ++attempt) {
      if (const std::size_t* first = deque.steal()) call_all_from(*first);
    }
  };
  {
    const model::thread first(steal_some);
    const model::thread second(steal_some);
    model::dawdle(60);
    std::size_t next = 0;
    while (next != calls.size() && deque.try_update_newest(rest, next + 1)) {
      ++calls[next++];
      model::dawdle(8);
    }
    if (deque.retract()) call_all_from(next);
  }
  for (const int each : calls) require(each == 1);
}

TEST_CASE("deque: a thief sees every update of the entry that it takes") {
  model::check(20'000, shrink_newest);
  model::check_catches(shrink_newest, {{"::fence_owner(", access::fence}});
}

TEST_CASE("deque: each entry is taken once, when thieves pay for the owner's fence") {
  model::check(20'000, with_one_exposed);
  model::check(20'000, with_two_exposed);
}

TEST_CASE("deque: each entry is taken once, when every pop is fenced") {
  model::check(20'000, with_all_exposed);
}

TEST_CASE("deque: the checks catch a weaker ordering") {
  model::check_catches(with_all_exposed, {{"::retract_fenced(", access::fence},
                                          {"::steal(", access::fence},
                                          {"::steal(", access::load},
                                          {"::place(", access::store},
                                          {"::adopt(", access::store}});
}

}  // namespace
}  // namespace forkline::detail
