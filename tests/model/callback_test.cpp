// Races another thread's callback against the task that suspends, and against a cancellation.
#include "tests/model/check.hpp"

#include <forkline/interop/callback.hpp>
#include <forkline/runtime.hpp>

#include <optional>

namespace forkline {
namespace {

/// Each side writes memory of its own without atomics, and the task then overwrites all of it, as
/// freeing it would. So the checker reports a task that continues too early, or sees too little.
struct lent_memory {
  int by_library = 0;
  int by_canceller = 0;
  int resumptions = 0;
};

task<> await_library(lent_memory& lent, std::optional<model::thread>& library) {
  const int value = co_await await_callback<int>([&](completer<int> done) {
    library.emplace([&lent, released = done.release()] {
      model::dawdle(24);
      lent.by_library = 1;
      completer<int>::adopt(released).set_value(7);
    });
    return [&lent] {
      model::require(++lent.by_canceller == 1);
      model::dawdle(4);
      model::require(lent.resumptions == 0);
    };
  });
  model::require(value == 7 && lent.by_library == 1);
  lent = {.resumptions = lent.resumptions + 1};
}

void callback_against_cancel() {
  model::freeze_time();
  lent_memory lent;
  std::optional<model::thread> library;
  {
    runtime tasks({.workers = 1});
    future<> waiter = tasks.spawn(await_library(lent, library));
    if (model::choose(4) != 0) {
      model::dawdle(60);
      waiter.cancel();
    }
    waiter.state()->block_until_done();
  }
  model::require(lent.resumptions == (library ? 1 : 0) && lent.by_canceller == 0);
}

TEST_CASE("callback: it comes as the task suspends, or as the task is cancelled") {
  model::check(3'000, callback_against_cancel);
  model::check_catches(callback_against_cancel, {{"outside_wait::arrive(", model::access::update},
                                                 {"outside_wait::let_go(", model::access::update},
                                                 {"outside_wait::is_over(", model::access::load}});
}

}  // namespace
}  // namespace forkline
