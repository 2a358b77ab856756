// Awaiting a callback, and running inside another event loop.
#include <forkline/interop/callback.hpp>
#include <forkline/interop/event_loop.hpp>

#include "api.hpp"

static_assert(handles<fl::completer<>, fl::completer<int>>);
static_assert(fl::is_callback_starter<void (*)(fl::completer<int>), int>);

TEST_CASE("await_callback") {
  const auto gives = [](fl::completer<int> done) {
    void* const released = done.release();
    CHECK(!done);
    fl::completer<int>::adopt(released).set_value(3);
    return [] {};
  };
  CHECK(fl::run(fl::await_callback<int>(gives, "a library")) == 3);
  const auto stops = [](fl::completer<> done) { done.set_cancelled(); };
  CHECK_THROWS_AS(fl::run(fl::await_callback(stops)), fl::future_cancelled);
  const auto fails = [](fl::completer<> done) { done.set_exception(std::make_exception_ptr(1)); };
  CHECK_THROWS_AS(fl::run(fl::await_callback(fails)), int);
}

TEST_CASE("hosted_runtime") {
  fl::hosted_runtime tasks({.max_blocking_threads = 1});
  CHECK(tasks.native_handle() >= 0);
  CHECK(tasks.handle() == tasks.handle());
  fl::future<int> work = tasks.spawn(number(4));
  while (!work.is_done()) tasks.run_ready(2ms);
  CHECK(fl::hosted_runtime::take_result(work) == 4);
  tasks.shutdown();
  while (tasks.run_ready()) {
  }
  CHECK(tasks.state() == fl::run_state::terminated);
}
