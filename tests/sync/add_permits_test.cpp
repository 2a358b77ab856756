// Adding permits to a semaphore.
#include <doctest/doctest.h>
#include <forkline/semaphore.hpp>

#include "tests/support/stage.hpp"

#include <thread>
#include <utility>

using namespace forkline;
using testing::is_refused;
using testing::stage;

namespace {

TEST_CASE("add_permits: the new permits go to the waiting tasks in order, and stay") {
  stage tasks;
  semaphore permits(2);
  semaphore::permit held = permits.try_acquire(2).value();
  auto large = tasks.start(permits.scoped_acquire(2));
  auto small = tasks.start(permits.scoped_acquire());
  permits.add_permits(1);
  CHECK(permits.available() == 1);
  permits.add_permits(1);
  CHECK(stage::withdraw(small));
  CHECK(tasks.block_on(std::move(large)).count() == 2);
  held.release();
  CHECK(permits.try_acquire(4).value().count() == 4);
  CHECK(is_refused("only 4 exist", [&] { return permits.try_acquire(5); }));
}

TEST_CASE("add_permits: it refuses to go beyond max_permits, counting the permits that are held") {
  semaphore permits(1);
  const semaphore::permit held = permits.try_acquire().value();
  for (const std::size_t count : {semaphore::max_permits, ~std::size_t{0}}) {
    CHECK(is_refused("max_permits", [&] { permits.add_permits(count); }));
  }
  CHECK(permits.available() == 0);
  permits.add_permits(semaphore::max_permits - 1);
  CHECK(permits.available() == semaphore::max_permits - 1);
}

TEST_CASE("add_permits: threads that add at once lose none") {
  constexpr std::size_t each = 2000;
  semaphore permits(0);
  const auto add = [&] {
    for (std::size_t count = 0; count < each; ++count) {
      permits.add_permits(1);
      static_cast<void>(permits.try_acquire());
    }
  };
  {
    const std::jthread other(add);
    add();
  }
  CHECK(permits.try_acquire(2 * each).value().count() == 2 * each);
}

}  // namespace
