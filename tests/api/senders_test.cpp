// The bridge to senders.
#include <forkline/interop/senders.hpp>

#include "api.hpp"

static_assert(stdexec::scheduler<fl::runtime_scheduler>);
static_assert(fl::is_awaitable_sender<decltype(stdexec::just(1))>);
static_assert(std::same_as<fl::sender_value<decltype(stdexec::just(1))>, int>);

TEST_CASE("runtime_scheduler, as_sender and await_sender") {
  fl::runtime tasks;
  const fl::runtime_scheduler workers(tasks.handle());
  CHECK(workers.handle() == tasks.handle());
  CHECK(stdexec::sync_wait(workers.schedule()).has_value());
  CHECK(tasks.block_on(fl::await_sender(fl::as_sender(workers, number(6)))) == 6);
}
