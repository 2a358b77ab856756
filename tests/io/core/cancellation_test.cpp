// Cancellation loses no byte and no descriptor, however it races with the kernel.
#include <forkline/io/unix_socket.hpp>
#include <forkline/latch.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <sys/resource.h>
#include <unistd.h>

#include <optional>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

/// This total is shared among the three sizes of runtime, and among tasks that race side by side.
constexpr std::size_t total_races = scaled(100'000);
constexpr std::size_t racers = 16;
constexpr std::size_t races_each = (total_races / worker_counts.size() / racers) + 1;

struct tally {
  std::atomic<std::size_t> won = 0;
  std::atomic<std::size_t> lost = 0;
};

/// The delays range from zero to a little over one tick of the timer wheel.
duration jitter(std::minstd_rand& dice) {
  return std::chrono::microseconds(dice() % 2 == 0 ? 0 : dice() % 150);
}

/// The result of `work`, unless a timeout or the other side of a when_any came first.
template <class Work>
task<std::optional<awaited<Work>>> race(Work work, std::minstd_rand& dice, tally& score) {
  std::optional<awaited<Work>> outcome;
  if (dice() % 2 == 0) {
    outcome = co_await timeout(jitter(dice), std::move(work));
    if (outcome->error() == errc::timed_out) outcome.reset();
  } else {
    auto ends = co_await when_any(std::move(work), sleep_for(jitter(dice)));
    outcome = std::move(std::get<0>(ends));
  }
  ++(outcome ? score.won : score.lost);
  co_return outcome;
}

task<> trickle(tcp_stream& to, const std::atomic<bool>& stop, std::string& sent, unsigned seed) {
  std::minstd_rand dice(seed);
  while (!stop) {
    const std::string piece = std::to_string(dice());
    co_await send_text(to, piece);
    sent += piece;
    co_await sleep_for(jitter(dice));
  }
  to.shutdown_write().value();
}

task<> race_reads(unsigned seed, tally& score) {
  connection link;
  std::minstd_rand dice(seed);
  std::atomic<bool> stop = false;
  std::string sent;
  std::string got;
  auto sender = spawn(trickle(link.near, stop, sent, seed + racers));
  for (std::size_t round = 0; round < races_each; ++round) {
    std::array<char, 32> buffer{};
    const auto size = co_await race(link.far.read(buffer), dice, score);
    if (size) got.append(buffer.data(), size->value());
  }
  stop = true;
  got += co_await read_to_end(link.far);
  co_await sender;
  CHECK((got == sent));
}

/// Each connection must be accepted before the next is made, so a lost one hangs the test.
task<> call_repeatedly(address server, const std::atomic<bool>& stop, unsigned seed) {
  std::minstd_rand dice(seed);
  while (!stop) {
    auto stream = co_await tcp_stream::connect(server);
    stream->set_reset_on_close(true).value();  // Leaves no port in TIME_WAIT.
    const std::string greeting = co_await read_some(*stream);
    REQUIRE(greeting == "hello");
    co_await sleep_for(jitter(dice));
  }
}

task<> greet_for_ever(tcp_listener& listener) {
  while (true) {
    auto accepted = co_await listener.accept();
    co_await send_text(*accepted, "hello");
  }
}

task<> race_accepts(unsigned seed, tally& score) {
  tcp_listener listener = listen_on_loopback();
  std::minstd_rand dice(seed);
  std::atomic<bool> stop = false;
  auto caller = spawn(call_repeatedly(listener.local_address(), stop, seed + racers));
  for (std::size_t round = 0; round < races_each; ++round) {
    auto accepted = co_await race(listener.accept(), dice, score);
    if (accepted) co_await send_text(accepted->value(), "hello");
  }
  stop = true;
  co_await when_any(std::move(caller), greet_for_ever(listener));
}

void run_races(task<> (*racer)(unsigned, tally&)) {
  const std::size_t at_start = open_descriptors();
  tally score;
  const auto race_all = [&]() -> task<> {
    std::vector<task<>> all;
    for (unsigned seed = 1; seed <= racers; ++seed) all.push_back(racer(seed, score));
    co_await when_all(std::move(all));
  };
  if (tests_simulation()) {
    for (const std::size_t seed : worker_counts) simulate(seed, race_all);
  } else {
    on_each_size(race_all);
  }
  CHECK(score.won + score.lost >= total_races);
  CHECK(score.won > 0);
  CHECK(score.lost > 0);
  CHECK(open_descriptors() == at_start);
}

/// More than a ring's 2,048 completions, if the descriptor limit can be raised that far.
std::size_t crowd_size() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  return std::min<std::size_t>(2200, (limit.rlim_max - 100) / 2);
}

task<bool> reads_by(time_point due, unix_stream& from, latch& started) {
  std::array<char, 8> buffer{};
  started.count_down();
  co_return (co_await timeout(due, from.read(buffer))).has_value();
}

/// Writes to waiting readers, then keeps the only worker until their deadline has passed. Yields
/// how many got their byte, or nothing if the writes themselves came too late.
task<std::optional<std::size_t>> count_reads_found_late(std::size_t sockets, duration limit) {
  std::vector<std::pair<unix_stream, unix_stream>> links;
  while (links.size() < sockets) links.push_back(unix_stream::pair().value());
  const time_point due = now() + limit;
  latch started(sockets);
  std::vector<future<bool>> reads;
  reads.reserve(sockets);
  for (auto& link : links) reads.push_back(spawn(reads_by(due, link.first, started)));
  co_await started.wait();
  co_await settle();

  for (const auto& link : links) send(link.second.native_handle(), "x", 1, 0);
  const bool was_in_time = now() < due;
  while (now() < due + 1ms) std::this_thread::yield();

  std::size_t delivered = 0;
  for (future<bool>& read : reads) {
    if (co_await read) ++delivered;
  }
  co_return was_in_time ? std::optional(delivered) : std::nullopt;
}

}  // namespace

TEST_CASE("reads that race timeout and when_any lose no byte" * doctest::test_suite("contract")) {
  run_races(race_reads);
}

TEST_CASE("accepts that race timeout and when_any lose no descriptor" *
          doctest::test_suite("contract")) {
  run_races(race_accepts);
}

ONE_WORKER_CONTRACT_CASE("a cancelled task takes nothing, even from a socket that is ready") {
  connection link;
  co_await send_text(link.near, "kept");
  future<std::string> reader;
  const auto cancel_and_read = [&]() -> task<std::string> {
    reader.cancel();
    std::array<char, 8> buffer{};
    const auto size = co_await link.far.read(buffer);
    co_return std::string(buffer.data(), size.value());
  };
  reader = spawn(cancel_and_read);
  co_await settle();
  CHECK(reader.is_cancelled());
  const std::string got = co_await read_some(link.far);
  CHECK(got == "kept");
}

TEST_CASE("data that came before a deadline is read, though the worker looks only after it") {
  on_one_worker([]() -> task<> {
    for (const std::size_t sockets : {1U, 200U}) {  // 200 is several of epoll's batches.
      std::optional<std::size_t> delivered;
      for (duration limit = 20ms; !delivered; limit *= 2) {
        delivered = co_await count_reads_found_late(sockets, limit);
      }
      CHECK(delivered == sockets);
    }
  });
}

TEST_CASE("a cancellation from another thread reaches a read on a parked worker") {
  for (const std::size_t workers : worker_counts) {
    runtime pool({.workers = workers});
    connection link;
    auto reader = pool.spawn(read_some(link.near));
    pool.block_on(settle());
    reader.cancel();
    CHECK_THROWS_AS(pool.block_on(reader), future_cancelled);
  }
}

ONE_WORKER_CONTRACT_CASE("a connect that times out closes its socket") {
  const silent_listener silent;
  const std::size_t before = open_descriptors();
  const auto connected =
      co_await timeout(5ms, tcp_stream::connect(silent.listener.local_address()));
  CHECK(connected.error() == errc::timed_out);
  CHECK(open_descriptors() == before);
}

TEST_CASE("thousands of reads are all cancelled together, and all complete together") {
  on_one_worker([]() -> task<> {
    std::vector<connection> links(crowd_size());
    const auto read_all = [&] {
      std::vector<task<std::string>> reads;
      reads.reserve(links.size());
      for (connection& link : links) reads.push_back(read_some(link.far));
      return spawn(when_all(std::move(reads)));
    };
    auto reads = read_all();
    co_await settle();
    const auto stopped = co_await timeout(1ms, std::move(reads));
    CHECK(stopped.error() == errc::timed_out);

    reads = read_all();
    co_await settle();
    // There is no await in between, so the completions pile up.
    for (const connection& link : links) send(link.near.native_handle(), "x", 1, 0);
    const std::vector<std::string> got = co_await reads;
    CHECK((got == std::vector<std::string>(links.size(), "x")));
  });
}
