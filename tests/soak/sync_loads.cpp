// Loads on locks and channels. Each load makes its own, and destroys them as early as it may.
#include <forkline/channel.hpp>
#include <forkline/condition_variable.hpp>
#include <forkline/mutex.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/shared_mutex.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "tests/soak/soak.hpp"

namespace soak {
namespace {

using namespace forkline;

class lock_contest {
public:
  static constexpr std::size_t players = 5;

  task<> play(std::size_t index, dice random) {
    for (std::size_t left = random.below(6); left != 0; --left) {
      static_cast<void>(co_await timeout(random.moment(), use_a_lock(random.split())));
    }
    mutex::guard held = co_await mutex_.scoped_lock();
    while (next_to_leave_ != index) co_await left_.wait(held);
    ++next_to_leave_;
    left_.notify_all();
  }

private:
  static constexpr std::size_t permits = 2;

  static task<> stay(room& entered, std::size_t most, dice random) {
    const room::visit present(entered);
    require(entered.inside() <= most, "a lock admits no more than it may");
    co_await dawdle(random);
  }

  task<> use_a_lock(dice random) {
    const std::size_t which = random.below(4);
    if (which == 0) {
      const mutex::guard held = co_await mutex_.scoped_lock();
      co_await stay(under_mutex_, 1, random);
    } else if (which == 1) {
      const semaphore::permit held = co_await semaphore_.scoped_acquire(1 + random.below(permits));
      co_await stay(under_semaphore_, permits + 1 - held.count(), random);
    } else if (which == 2) {
      const shared_mutex::guard held = co_await shared_.scoped_lock();
      ++version_;
      co_await stay(under_shared_, 1, random);
    } else {
      const shared_mutex::shared_guard held = co_await shared_.scoped_lock_shared();
      const std::size_t seen = version_;
      co_await stay(under_shared_, players, random);
      require(version_ == seen, "nobody writes beside a reader");
    }
  }

  mutex mutex_;
  condition_variable left_;
  std::size_t next_to_leave_ = 0;
  semaphore semaphore_{permits};
  shared_mutex shared_;
  std::size_t version_ = 0;
  room under_mutex_;
  room under_semaphore_;
  room under_shared_;
};

constexpr std::size_t senders = 2;

/// Sends the numbers below `count` that leave the remainder `index`.
task<> send_numbers(sender<token> to, std::size_t index, std::size_t count, dice random) {
  const sender<token> mine = std::move(to);  // The frame may outlive the body.
  for (std::size_t number = index; number < count; number += senders) {
    std::optional<token> value(number);
    while (value) static_cast<void>(co_await timeout(random.moment(), mine.send_from(value)));
    co_await dawdle(random.split());
  }
}

task<> receive_numbers(const receiver<token>& from, std::vector<int>& arrivals, dice random) {
  std::array<std::size_t, senders> at_least{};
  while (true) {
    const result<token> value = co_await timeout(random.moment(), from.recv());
    if (!value && value.error() == errc::closed) co_return;
    if (!value) continue;
    std::size_t& next = at_least[value->number % senders];
    require(value->number >= next, "a sender's values arrive in order");
    next = value->number + 1;
    ++arrivals[value->number];
  }
}

}  // namespace

task<> lock_load(load_input given) {
  lock_contest contest;
  std::vector<task<>> players;
  players.reserve(lock_contest::players);
  for (std::size_t index = 0; index < lock_contest::players; ++index) {
    players.push_back(contest.play(index, given.random.split()));
  }
  co_await when_all(std::move(players));
}

task<> channel_load(load_input given) {
  auto ends = make_channel<token>(given.random.below(4));
  std::vector<int> arrivals(given.random.below(60));
  std::vector<task<>> parties;
  for (std::size_t index = 0; index < senders; ++index) {
    parties.push_back(receive_numbers(ends.second, arrivals, given.random.split()));
    parties.push_back(send_numbers(ends.first, index, arrivals.size(), given.random.split()));
  }
  ends.first = {};
  co_await when_all(std::move(parties));
  require(std::ranges::count(arrivals, 1) == std::ssize(arrivals), "each value arrives once");
}

}  // namespace soak
