// The wait queue, under the permit pool that every lock is made of.
#include "tests/model/check.hpp"

#include <forkline/detail/sync/semaphore_core.hpp>

#include <memory>

namespace forkline::detail {
namespace {

using model::access;
using model::require;

struct blocking_request final : semaphore_core::request {
  using request::request;
  void on_notified() noexcept override { served.ring(); }
  model::doorbell served;
};

/// Three threads read with one permit or write with both, and sometimes give up.
class contested_pool {
public:
  contested_pool() {
    {
      const model::thread first([this] { use_twice(); });
      const model::thread second([this] { use_twice(); });
      use_twice();
    }
    require(pool_.available() == permits && pool_.try_take(permits));
  }

private:
  static constexpr std::size_t permits = 2;

  void use_twice() {
    for (int round = 0; round < 2; ++round) {
      const std::size_t count = 1 + model::choose(permits);
      if (!take(count)) continue;
      require(writes_ >= 0);
      if (count == permits) ++writes_;
      pool_.give(count);
    }
  }

  bool take(std::size_t count) {
    blocking_request asking(count);
    if (pool_.try_take(count) || pool_.take_or_queue(asking)) return true;
    if (model::choose(3) == 0 && semaphore_core::withdraw(&pool_, asking)) return false;
    asking.served.wait();
    return true;
  }

  semaphore_core pool_{permits};
  int writes_ = 0;  // Plain, so a writer that is not alone is a race.
};

void take_give_and_withdraw() { const contested_pool run; }

TEST_CASE("wait queue: permits exclude, and none is lost when waiters withdraw") {
  model::check(30'000, take_give_and_withdraw);
  model::check_catches(take_give_and_withdraw, {{"::replace(", access::update},
                                                {"::admit(", access::store},
                                                {"::hand_on(", access::update},
                                                {"spin_lock::try_lock(", access::update},
                                                {"spin_lock::unlock(", access::store}});
}

/// The waiter destroys the pool once it is served, while its server and its canceller may be
/// inside.
void destroy_once_served() {
  auto pool = std::make_unique<semaphore_core>(1);
  semaphore_core* shared = pool.get();
  blocking_request asking(1);
  require(pool->try_take(1) && !pool->take_or_queue(asking));
  bool is_withdrawn = false;
  const model::thread server([shared] { shared->give(1); });
  const model::thread canceller([&, shared] {
    if (!semaphore_core::withdraw(shared, asking)) return;
    is_withdrawn = true;
    asking.served.ring();
  });
  asking.served.wait();
  if (!is_withdrawn) pool->give(1);
  while (pool->available() == 0) model::yield();
  pool->retire(1, "the pool was in use");
  pool.reset();
}

TEST_CASE("wait queue: a late canceller never touches a queue that is gone") {
  model::check(20'000, destroy_once_served);
  model::check_catches(destroy_once_served, {{"spin_lock::unlock(", access::store}});
}

}  // namespace
}  // namespace forkline::detail
