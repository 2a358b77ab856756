// Checks the wait queue through semaphore_core, on which every lock is built.
#include "tests/model/check.hpp"

#include <forkline/detail/sync/semaphore_core.hpp>

#include <memory>

namespace forkline::detail {
namespace {

using model::access;
using model::require;

struct blocking_request final : semaphore_core::request {
  using request::request;
  void on_notified() noexcept override { notified.wake(); }
  model::waker notified;
};

/// Three threads each read with one permit or write with both, and sometimes cancel their wait.
class contended_semaphore {
public:
  contended_semaphore() {
    {
      const model::thread first([this] { use_twice(); });
      const model::thread second([this] { use_twice(); });
      use_twice();
    }
    require(semaphore_.available() == permits && semaphore_.try_acquire(permits));
  }

private:
  static constexpr std::size_t permits = 2;

  void use_twice() {
    for (int round = 0; round < 2; ++round) {
      const std::size_t count = 1 + model::choose(permits);
      if (!acquire(count)) continue;
      require(writes_ >= 0);
      if (count == permits) ++writes_;
      semaphore_.release(count);
    }
  }

  bool acquire(std::size_t count) {
    blocking_request waiting(count);
    if (semaphore_.try_acquire(count) || semaphore_.acquire_or_queue(waiting)) return true;
    if (model::choose(3) == 0 && semaphore_core::withdraw(&semaphore_, waiting)) return false;
    waiting.notified.wait();
    return true;
  }

  semaphore_core semaphore_{permits};
  int writes_ = 0;  // Not atomic, so the checker reports a race if a writer is not alone.
};

void acquire_release_and_withdraw() { const contended_semaphore run; }

TEST_CASE("wait queue: permits exclude, and none is lost when waiters withdraw") {
  model::check(30'000, acquire_release_and_withdraw);
  model::check_catches(acquire_release_and_withdraw, {{"::try_update(", access::update},
                                                      {"::grant(", access::store},
                                                      {"::release_contended(", access::update},
                                                      {"spin_lock::try_lock(", access::update},
                                                      {"spin_lock::unlock(", access::store}});
}

/// The waiter destroys the semaphore as soon as it is notified, while the notifier and the
/// canceller may still be inside it.
void destroy_once_notified() {
  auto semaphore = std::make_unique<semaphore_core>(1);
  semaphore_core* shared = semaphore.get();
  blocking_request waiting(1);
  require(semaphore->try_acquire(1) && !semaphore->acquire_or_queue(waiting));
  bool is_withdrawn = false;
  const model::thread notifier([shared] { shared->release(1); });
  const model::thread canceller([&, shared] {
    if (!semaphore_core::withdraw(shared, waiting)) return;
    is_withdrawn = true;
    waiting.notified.wake();
  });
  waiting.notified.wait();
  if (!is_withdrawn) semaphore->release(1);
  while (semaphore->available() == 0) model::yield();
  semaphore->prepare_to_destroy(1, "the semaphore was in use");
  semaphore.reset();
}

TEST_CASE("wait queue: a late canceller never touches a queue that is gone") {
  model::check(20'000, destroy_once_notified);
  model::check_catches(destroy_once_notified, {{"spin_lock::unlock(", access::store}});
}

}  // namespace
}  // namespace forkline::detail
