// A variable whose operation has completed may be assigned a new one. No state of the old operation
// may carry over.
#include <forkline/channel.hpp>
#include <forkline/shield.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

template <class W>
task<> await_in_place(W& work) {
  static_cast<void>(co_await work);
}

template <class W>
task<> cut_short(W& work) {
  const result<> ended = co_await timeout(1ms, await_in_place(work));
  CHECK(ended.error() == errc::timed_out);
}

/// `make(span)` must return an awaitable that waits for `span`.
template <class Make>
task<> complete_and_cancel_in_turn(Make make) {
  auto work = make(1us);
  for (int round = 0; round < 2; ++round) {
    co_await await_in_place(work);
    work = make(forever);
    co_await cut_short(work);
    work = make(1us);
  }
}

task<int> nap(duration span) {
  co_await sleep_for(span);
  co_return 0;
}

TASK_CASE("a reassigned sleep, timeout, join or race can be completed and cancelled anew") {
  co_await complete_and_cancel_in_turn([](duration span) { return sleep_for(span); });
  co_await complete_and_cancel_in_turn([](duration span) { return timeout(forever, nap(span)); });
  co_await complete_and_cancel_in_turn([](duration span) { return when_all(nap(span), nap(1us)); });
  co_await complete_and_cancel_in_turn(
      [](duration span) { return when_any(nap(span), nap(span)); });
  co_await complete_and_cancel_in_turn([](duration span) {
    std::vector<task<int>> naps;
    naps.push_back(nap(span));
    return when_all(std::move(naps));
  });
}

ONE_WORKER_CASE("a timeout that expired does not cancel the one assigned over it") {
  auto limited = timeout(0s, nap(forever));
  const result<int> first = co_await limited;
  CHECK(first.error() == errc::timed_out);
  limited = timeout(forever, nap(1us));
  const result<int> second = co_await limited;
  CHECK(second.has_value());
}

ONE_WORKER_CASE("a receive assigned over one that was notified can be cancelled") {
  const auto ends = make_channel<int>(1);
  auto receive = ends.second.recv();
  spawn(ends.first.send(7));
  const result<int> value = co_await receive;
  CHECK(value.value() == 7);
  receive = ends.second.recv();
  co_await cut_short(receive);
}

task<tracked> make_tracked(counter& live) { co_return tracked(live); }

ONE_WORKER_CASE("assigning over a shield destroys what its work left behind") {
  counter live = 0;
  {
    auto guarded = shield(make_tracked(live));
    co_await await_in_place(guarded);
    guarded = shield(make_tracked(live));
    co_await await_in_place(guarded);
  }
  CHECK(live == 0);
}

}  // namespace
}  // namespace forkline::testing
