// Finds an ordering bug by trying seeds, replays it, and shows that the fix works.
//
// The bug: withdraw() checks the balance, waits, and then acts on a check that may be out of date.
#include <forkline/mutex.hpp>
#include <forkline/simulate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/when_all.hpp>

#include <chrono>
#include <iostream>
#include <stdexcept>
#include <string>

namespace fl = forkline;

namespace {

struct account {
  fl::mutex lock;
  int balance = 100;
};

fl::task<int> balance_of(account& held) {
  const auto guard = co_await held.lock.scoped_lock();
  co_return held.balance;
}

/// Each access takes the lock, so there is no data race for a sanitizer to find.
fl::task<> withdraw(account& from, int amount) {
  const int balance = co_await balance_of(from);
  if (balance < amount) co_return;
  const auto guard = co_await from.lock.scoped_lock();
  from.balance -= amount;
}

fl::task<> withdraw_in_one_step(account& from, int amount) {
  const auto guard = co_await from.lock.scoped_lock();
  if (from.balance >= amount) from.balance -= amount;
}

using withdrawal = fl::task<> (*)(account&, int);

/// Rent is taken every 30 days and the phone bill every 20, so both are due on day 60.
fl::task<> two_months(withdrawal take) {
  account shared;
  const auto pay_every = [&](std::chrono::days period, int amount) -> fl::task<> {
    for (auto day = period; day <= std::chrono::days(60); day += period) {
      co_await fl::sleep_for(period);
      co_await take(shared, amount);
    }
  };
  co_await fl::when_all(pay_every(std::chrono::days(30), 35), pay_every(std::chrono::days(20), 14));
  if (shared.balance < 0) throw std::runtime_error("overdrawn: " + std::to_string(shared.balance));
}

}  // namespace

int main() {
  const auto with_the_bug = [] { return two_months(withdraw); };
  const auto failure = fl::find_failing_seed({.count = 1000}, with_the_bug);
  if (!failure) {
    std::cout << "no seed fails\n";
    return 1;
  }

  for (int replay = 1; replay <= 3; ++replay) {
    try {
      fl::simulate(failure->seed, with_the_bug);
      std::cout << "replay " << replay << " passed\n";
      return 1;
    } catch (const std::runtime_error& error) {
      std::cout << "replay " << replay << " of seed " << failure->seed << ": " << error.what()
                << '\n';
    }
  }

  const auto after_repair =
      fl::find_failing_seed({.count = 1000}, [] { return two_months(withdraw_in_one_step); });
  std::cout << (after_repair ? "the repair fails too\n" : "the repair passes every seed\n");
  return after_repair ? 1 : 0;
}
