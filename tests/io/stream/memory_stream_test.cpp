#include <forkline/io/memory_stream.hpp>
#include <forkline/io/stream.hpp>
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <doctest/doctest.h>

#include <array>
#include <chrono>
#include <set>
#include <string>
#include <vector>

#include "tests/support/runtime.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

static_assert(duplex_stream<memory_stream>);

namespace {

struct delivery {
  std::string bytes;
  std::vector<std::size_t> sizes;
  std::error_code write_error;
  std::error_code read_error;
};

std::string message() {
  std::string text;
  for (int number = 0; number < 200; ++number) text += std::to_string(number);
  return text;
}

/// Every read races a timeout.
task<delivery> deliver(memory_stream_options options) {
  auto ends = memory_stream::pair(options);
  delivery log;
  const auto send = [&]() -> task<> {
    const result<> sent = co_await ends.first.write_all(message());
    if (!sent) log.write_error = sent.error();
    ends.first.close();
  };
  const auto receive = [&]() -> task<> {
    std::array<char, 50> room{};
    while (true) {
      const auto size = co_await timeout(5ms, ends.second.read(room));
      if (!size && size.error() == errc::timed_out) continue;
      if (!size) log.read_error = size.error();
      if (!size || *size == 0) co_return;
      log.bytes.append(room.data(), *size);
      log.sizes.push_back(*size);
    }
  };
  co_await when_all(send(), receive());
  co_return log;
}

}  // namespace

TEST_CASE("bytes arrive whole and in order, in pieces and at times that the seed chooses") {
  const memory_stream_options slow{.capacity = 64, .max_delay = 10ms};
  std::set<std::vector<std::size_t>> pieces;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    const delivery log = simulate(seed, [&] { return deliver(slow); });
    CHECK(log.bytes == message());
    CHECK(log.sizes == simulate(seed, [&] { return deliver(slow); }).sizes);
    pieces.insert(log.sizes);
  }
  CHECK(pieces.size() == 20);
}

TEST_CASE("a memory stream works on real workers too") {
  on_each_size([]() -> task<> {
    const memory_stream_options narrow{.capacity = 3};
    const delivery log = co_await deliver(narrow);
    CHECK(log.bytes == message());
  });
}

TEST_CASE("a seeded reset reaches the reader, after a prefix of the bytes") {
  const memory_stream_options fragile{.capacity = 64, .reset_one_in = 40};
  int resets = 0;
  for (std::uint64_t seed = 0; seed < 50; ++seed) {
    const delivery log = simulate(seed, [&] { return deliver(fragile); });
    CHECK(message().starts_with(log.bytes));
    CHECK((log.bytes == message()) != (log.read_error == std::errc::connection_reset));
    if (log.write_error) CHECK(log.write_error == std::errc::connection_reset);
    resets += log.read_error ? 1 : 0;
  }
  CHECK(resets > 0);
  CHECK(resets < 50);
}

TEST_CASE("a memory stream fills, half-closes, closes and resets as a socket does") {
  simulate(1, []() -> task<> {
    auto ends = memory_stream::pair({.capacity = 4, .short_transfers = false});
    auto& [near, far] = ends;
    std::array<char, 8> room{};
    auto size = co_await near.write("abcdef");
    CHECK(size.value() == 4);
    size = co_await timeout(1s, near.write("ef"));
    CHECK(size.error() == errc::timed_out);

    CHECK(near.shutdown_write().has_value());
    size = co_await far.read(room);
    CHECK(size.value() == 4);
    size = co_await far.read(room);
    CHECK(size.value() == 0);

    auto reading = spawn(near.read(room));
    co_await sleep_for(1s);
    const std::string complaint = co_await thrown_by(near.read(room));
    CHECK(complaint.starts_with("two readers"));
    near = memory_stream();
    size = co_await reading;
    CHECK(size.error() == errc::closed);
    size = co_await far.write("x");
    CHECK(size.error() == std::errc::broken_pipe);
    far.reset();
    size = co_await far.read(room);
    CHECK(size.error() == std::errc::connection_reset);
  });
  CHECK_THROWS_WITH_AS(static_cast<void>(memory_stream::pair({.capacity = 0})),
                       doctest::Contains("capacity"), usage_error);
  CHECK_THROWS_WITH_AS(static_cast<void>(memory_stream::pair({.max_delay = -1s})),
                       doctest::Contains("max_delay"), usage_error);
}
