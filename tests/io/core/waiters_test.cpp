// Several tasks that wait for one descriptor, and closing it under them.
#include <forkline/io/udp.hpp>
#include <forkline/pinned.hpp>
#include <forkline/spawn.hpp>

#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <vector>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;

namespace {

void send_to_itself(const udp_socket& socket) {
  const address own = socket.local_address().value();
  CHECK(sendto(socket.native_handle(), "x", 1, 0, own.data(), own.size()) == 1);
}

task<> receive_one(udp_socket& socket) {
  std::array<char, 1> byte{};
  const auto got = co_await socket.recv(byte);
  CHECK(got.value().size == 1);
}

}  // namespace

TEST_CASE("datagrams that come as one event reach as many receivers, though others are cancelled") {
  on_each_size([]() -> task<> {
    udp_socket socket = udp_socket::bind("127.0.0.1:0").value();
    for (std::size_t round = 0; round < scaled(200); ++round) {
      std::vector<future<>> fickle;
      std::vector<future<>> patient;
      for (int count = 0; count < 4; ++count) {
        fickle.push_back(spawn(receive_one(socket)));
        patient.push_back(spawn(receive_one(socket)));
      }
      co_await yield();
      for (int count = 0; count < 8; ++count) send_to_itself(socket);
      for (future<>& each : fickle) each.cancel();
      for (future<>& each : patient) co_await each;
      std::size_t left = 0;
      for (future<>& each : fickle) {
        const std::string ending = co_await thrown_by(std::move(each));
        left += ending == "cancelled" ? 1 : 0;
      }
      for (; left != 0; --left) co_await receive_one(socket);
    }
  });
}

TEST_CASE("a receiver that is pinned to a stuck worker does not keep a datagram from another") {
  runtime pool({.workers = 2});
  udp_socket socket = udp_socket::bind("127.0.0.1:0").value();
  const auto receive_on = [&](std::size_t worker) {
    auto receiver = pool.spawn(pinned_to(worker, receive_one(socket)));
    pool.block_on(pinned_to(worker, settle()));
    return receiver;
  };
  auto first = receive_on(0);
  auto second = receive_on(1);
  const auto get_stuck = [&]() -> task<> {
    send_to_itself(socket);
    block_until([&] { return second.is_done(); });
    co_return;
  };
  pool.block_on(pinned_to(0, get_stuck()));
  CHECK(!first.is_done());
  send_to_itself(socket);
  pool.block_on(first);
}

TEST_CASE("a port is free once close() returns, though other workers are accepting or receiving") {
  runtime pool({.workers = 4});
  const auto accept_all = [](tcp_listener& listener) -> task<> {
    for (bool is_open = true; is_open;) is_open = (co_await listener.accept()).has_value();
  };
  const auto keep_busy = [](udp_socket& socket, address own) -> task<> {
    std::array<char, 1> byte{};
    for (bool is_open = true; is_open;) {
      static_cast<void>(co_await socket.send_to("x", own));
      is_open = (co_await socket.recv(byte)).has_value();
    }
  };
  for (std::size_t round = 0; round < scaled(400); ++round) {
    // No other test uses this address, so none can be given the port meanwhile.
    tcp_listener listener = tcp_listener::bind("127.0.0.13:0").value();
    udp_socket socket = udp_socket::bind("127.0.0.13:0").value();
    const address datagrams = socket.local_address().value();
    std::vector<future<>> users;
    for (int count = 0; count < 3; ++count) {
      users.push_back(pool.spawn(accept_all(listener)));
      users.push_back(pool.spawn(keep_busy(socket, datagrams)));
    }
    close(connect_directly(listener));
    listener.close();
    CHECK(tcp_listener::bind(listener.local_address()).has_value());
    socket.close();
    CHECK(udp_socket::bind(datagrams).has_value());
    for (future<>& each : users) pool.block_on(each);
  }
}
