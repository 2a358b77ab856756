#include "runtime/base/signal_table.hpp"

#include "tests/support/death.hpp"

#include <doctest/doctest.h>

#include <atomic>
#include <csignal>
#include <optional>
#include <thread>

using forkline::detail::signal_bit;
using forkline::detail::signal_subscription;
using forkline::testing::run_in_child;

namespace {

struct counted_signal {
  std::atomic<int> count{0};
  signal_subscription subscription{signal_bit(SIGUSR1), [this](int) { ++count; }};
};

bool has_default_action() {
  struct sigaction current{};
  return sigaction(SIGUSR1, nullptr, &current) == 0 && current.sa_handler == SIG_DFL;
}

}  // namespace

TEST_CASE("a signal reaches each subscription, and the last to go restores its action") {
  std::optional<counted_signal> first(std::in_place);
  std::optional<counted_signal> second(std::in_place);
  std::raise(SIGUSR1);
  CHECK(first->count == 1);
  first.reset();
  std::raise(SIGUSR1);
  CHECK(second->count == 2);
  second.reset();
  CHECK(has_default_action());
}

TEST_CASE("a signal that the program has reset can be subscribed to again") {
  const counted_signal stale;
  std::signal(SIGUSR1, SIG_DFL);
  {
    const counted_signal fresh;
    REQUIRE(!has_default_action());
    std::raise(SIGUSR1);
    CHECK(fresh.count == 1);
    CHECK(stale.count == 0);
  }
  CHECK(has_default_action());
}

TEST_CASE("the child of a fork does not wait for a handler that was running in its parent") {
  std::atomic<bool> is_handling{false};
  std::optional<signal_subscription> held(std::in_place, signal_bit(SIGUSR1), [&](int) {
    is_handling = true;
    while (is_handling) std::this_thread::yield();
  });
  std::thread signalled([] { std::raise(SIGUSR1); });
  while (!is_handling) std::this_thread::yield();
  const auto end = run_in_child([&] { held.reset(); });
  is_handling = false;
  signalled.join();
  CHECK(end.succeeded());
}
