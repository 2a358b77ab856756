// select, receiving in batches, blocking sends and receives, and adding permits.
#include "api.hpp"

#include <optional>
#include <tuple>
#include <variant>

namespace {

using select_of_recv_and_sleep =
    std::tuple<std::optional<fl::result<int>>, std::optional<std::monostate>>;
YIELDS(fl::select(some<fl::receiver<int>>().recv(), fl::sleep_for(1s)), select_of_recv_and_sleep);
YIELDS(fl::select_in_order(some<fl::receiver<int>>().recv(), fl::sleep_for(1s)),
       select_of_recv_and_sleep);
YIELDS(some<fl::receiver<int>>().recv_many(some<std::vector<int>>(), 8), fl::result<std::size_t>);

#define SELECTABLE(expression) static_assert(fl::is_selectable<decltype((expression))>)
SELECTABLE(some<fl::receiver<int>>().recv_many(some<std::vector<int>>(), 8));
SELECTABLE(some<fl::sender<int>>().send(1));
SELECTABLE(some<fl::sender<std::string>>().send_from(some<std::optional<std::string>>()));
SELECTABLE(some<fl::broadcast_receiver<int>>().recv());
SELECTABLE(some<fl::watch_receiver<int>>().recv());
SELECTABLE(some<fl::mutex>().scoped_lock());
SELECTABLE(some<fl::shared_mutex>().scoped_lock_shared());
SELECTABLE(some<fl::semaphore>().scoped_acquire(2));
SELECTABLE(some<fl::event>().wait());
SELECTABLE(some<fl::latch>().wait());
SELECTABLE(fl::sleep_until(fl::now()));
SELECTABLE(some<fl::interval>().tick());
SELECTABLE(some<fl::future<int>>());
SELECTABLE(some<const fl::shared_future<int>>());
#undef SELECTABLE

TEST_CASE("api: a thread feeds a select") {
  const auto ends = fl::make_channel<int>(4);
  const int second = 2;
  const fl::result<> sent = ends.first.blocking_send(1);
  CHECK((sent && ends.first.blocking_send(second) && ends.first.blocking_send(3)));
  const fl::result<int> first = ends.second.blocking_recv();
  CHECK(first.value() == 1);

  std::vector<int> rest;
  const auto [count, timed_out] =
      fl::run(fl::select(ends.second.recv_many(rest, fl::unbounded), fl::sleep_for(1h)));
  CHECK(count.value().value() == 2);
  CHECK(!timed_out);
}

TEST_CASE("api: a semaphore grows") {
  fl::semaphore permits(1);
  permits.add_permits(2);
  CHECK(permits.available() == 3);
}

}  // namespace
