// Simulated hosts, the search that shrinks, and the random source.
#include "api.hpp"

#include <array>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <utility>

namespace {

fl::task<> simulated_main(int& starts) {
  ++starts;
  co_await fl::sleep_for(1h);
}

fl::task<> simulated_world() {
  namespace simulated = fl::simulated;
  int starts = 0;
  const simulated::disk_options disk{
      .capacity = fl::unbounded, .write_latency = 1us, .sync_latency = 1ms, .errors = 0};
  simulated::host first({.name = "a",
                         .address = "10.0.0.9",
                         .clock_offset = 1s,
                         .disk = disk,
                         .lookup_failures = 0,
                         .is_reliable = true},
                        simulated_main, std::ref(starts));
  const simulated::host second({.name = "b"});
  const simulated::host moved = std::move(first);
  simulated::host_ref one = second;
  one = moved;
  second.start(simulated_main, std::ref(starts));
  CHECK((one.name() == "a" && one.address(80).port() == 80 && one.is_up()));
  const std::string name = co_await one.spawn([] { return simulated::this_host().name(); });
  CHECK(name == "a");
  co_await one.spawn(fl::sleep_for(1s));

  const simulated::link_options link{.latency = 1ms,
                                     .jitter = 1ms,
                                     .bytes_per_second = 1000,
                                     .buffer_size = 1000,
                                     .loss = 0.1,
                                     .duplication = 0.1,
                                     .short_transfers = 0.1,
                                     .resets = 0.1};
  simulated::set_all_links(link);
  simulated::set_link(one, second, link);
  simulated::set_link_one_way(one, second, link);
  simulated::cut(one, second);
  simulated::heal(one, second);
  simulated::cut_one_way(one, second);
  simulated::heal_one_way(one, second);
  one.set_disk(disk);
  one.crash();
  one.restart();
  second.send_signal(SIGKILL);
  co_await second.stopped();
  simulated::note("text");
  simulated::set_on_error([](const std::exception_ptr& error) { std::rethrow_exception(error); });
  co_await simulated::chaos({.length = 1s,
                             .longest_outage = 1s,
                             .crashes = false,
                             .partitions = true,
                             .network_faults = true,
                             .lookup_failures = true,
                             .disk_faults = true});
  CHECK(starts == 3);
}

YIELDS(fl::simulated::chaos(), void);
static_assert(std::uniform_random_bit_generator<fl::random_source>);

}  // namespace

TEST_CASE("simulated hosts") { fl::simulate(1, simulated_world); }

TEST_CASE("exploring, replaying and checking for nondeterminism") {
  const auto fails = [] { throw std::runtime_error("planned"); };
  static_assert(fl::is_simulation_test<decltype(fails)>);
  const fl::explore_options options{
      .seeds = {.first = 4, .count = 2}, .threads = 2, .shrink_runs = 10, .prints = false};
  const fl::shrunk_failure found = fl::explore(options, fails).value();
  CHECK((found.seed == 4 && found.error && found.faults == 0 && found.switches == 0));
  CHECK((!found.story.empty() && !found.full_story.empty()));
  CHECK(fl::replay(found.token, [](int number) { return number; }, 3) == 3);

  const std::optional<fl::divergence> differing = fl::find_nondeterminism(1, fails);
  CHECK_FALSE(differing);
  CHECK_FALSE(fl::divergence{.step = 1, .first = "a", .second = "b"}.message().empty());
}

TEST_CASE("the random source") {
  const fl::random_source random;
  std::array<std::byte, 4> bytes{};
  random.fill(bytes);
  CHECK((random() <= fl::random_source::max() && random.below(1) == 0 && random.chance(1)));
  CHECK(random.between(1s, 1s) == 1s);
}
