// Sockets that become ready together. With a ring, their reads and their replies are made in
// batches, and that must change nothing that a program can see.
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <sys/socket.h>

#include <atomic>
#include <functional>
#include <random>
#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

constexpr std::size_t crowd_size = 16;

void send_now(const tcp_stream& client, std::string_view text) {
  CHECK(send(client.native_handle(), text.data(), text.size(), 0) == std::ssize(text));
}

/// Replies are batched only once the worker has seen that its slices are short.
task<> show_short_slices() {
  const time_point end = now() + 3ms;
  while (now() < end) co_await yield();
}

/// Each connection's task reads a request and calls `reply`. One poll finds all the requests.
task<> serve_together(std::vector<connection>& links, std::function<task<>(connection&)> reply) {
  const auto serve_one = [&](connection& link) -> task<> {
    const std::string request = co_await read_some(link.far);
    CHECK(request == "?");
    co_await reply(link);
  };
  std::vector<future<>> servers;
  servers.reserve(links.size());
  for (connection& link : links) servers.push_back(spawn(serve_one(link)));
  co_await show_short_slices();
  for (const connection& link : links) send_now(link.near, "?");
  co_await wait_all(servers);
}

bool has_input(const tcp_stream& client) {
  char byte = 0;
  return recv(client.native_handle(), &byte, 1, MSG_PEEK | MSG_DONTWAIT) == 1;
}

}  // namespace

TEST_CASE("a reply is not overtaken by a shutdown or a close that follows it") {
  for (const bool closes : {false, true}) {
    on_one_worker([closes]() -> task<> {
      const auto end_output = [closes](tcp_stream& stream) -> task<> {
        closes ? stream.close() : stream.shutdown_write().value();
        co_return;
      };
      const auto reply = [&](connection& link) -> task<> {
        const auto [written, ended] =
            co_await when_all(link.far.write_all("hi"), end_output(link.far));
        CHECK(written.has_value());
      };
      std::vector<connection> links(crowd_size);
      co_await serve_together(links, reply);
      for (connection& link : links) {
        const std::string got = co_await read_to_end(link.near);
        CHECK(got == "hi");
      }
    });
  }
}

TEST_CASE("replies go out though the next task holds the only worker") {
  on_one_worker([]() -> task<> {
    std::vector<connection> links(crowd_size);
    std::size_t begun = 0;
    const auto reply = [&](connection& link) -> task<> {
      if (++begun == crowd_size) {
        for (const connection& other : links) {
          if (&other != &link) block_until([&] { return has_input(other.near); });
        }
      }
      co_await send_text(link.far, "hi");
    };
    co_await serve_together(links, reply);
    CHECK(begun == crowd_size);
  });
}

TEST_CASE("a reply to a socket that is full waits, and one to a peer that has gone fails") {
  on_one_worker([]() -> task<> {
    std::vector<connection> links(crowd_size);
    for (connection& link : links) {
      link.shrink_buffers();
      const auto filled = co_await link.far.write(pattern(too_many_bytes));
      CHECK(filled.value() < too_many_bytes);
    }
    const std::string more = pattern(20'000);
    const auto reply = [&](connection& link) -> task<> {
      const auto reset = [&]() -> task<> {
        co_await settle();
        link.near.close();
      };
      const auto write_for_ever = [&]() -> task<std::error_code> {
        result<> written;
        while (written) written = co_await link.far.write_all(more);
        co_return written.error();
      };
      const auto [error, ended] = co_await when_all(write_for_ever(), reset());
      CHECK((error == std::errc::connection_reset || error == std::errc::broken_pipe));
    };
    co_await serve_together(links, reply);
  });
}

TEST_CASE("reads and replies that race their timeouts in a crowd lose no bytes") {
  on_each_size([]() -> task<> {
    const std::string bytes = pattern(scaled(40'000));
    const auto echo_impatiently = [](tcp_stream& peer, unsigned seed) -> task<> {
      std::minstd_rand dice(seed);
      std::array<char, 100> buffer{};
      while (true) {
        const auto size =
            co_await timeout(std::chrono::microseconds(dice() % 200), peer.read(buffer));
        if (size.error() == errc::timed_out) continue;
        if (size.value() == 0) break;
        for (std::size_t written = 0; written != *size;) {
          const const_buffer rest(buffer.data() + written, *size - written);
          static_cast<void>(co_await timeout(1us, peer.write_all(rest, written)));
        }
      }
      peer.shutdown_write().value();
    };
    const auto converse = [&](tcp_stream& client) -> task<> {
      std::string heard;
      while (heard.size() < bytes.size()) {
        const std::string piece = bytes.substr(heard.size(), 150);
        const std::size_t end = heard.size() + piece.size();
        co_await send_text(client, piece);
        while (heard.size() < end) heard += co_await read_some(client);
      }
      client.shutdown_write().value();
      CHECK((heard == bytes));
    };
    std::vector<connection> links(crowd_size);
    std::vector<future<>> all;
    for (connection& link : links) {
      all.push_back(spawn(echo_impatiently(link.far, static_cast<unsigned>(all.size() + 1))));
      all.push_back(spawn(converse(link.near)));
    }
    for (future<>& each : all) co_await each;
  });
}
