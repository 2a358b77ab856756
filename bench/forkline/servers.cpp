// The echo servers over TCP and UDP.
#include <forkline/io/udp.hpp>

#include <span>

#include "bench/forkline/echo.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;
using forkline::tcp_stream;
using forkline::udp_socket;

/// Holds no buffer while the connection is idle.
task<> lean_echo(tcp_stream peer) {
  for (bool is_open = true; is_open;) {
    const auto ready = co_await peer.wait_readable();
    if (!ready) co_return;
    is_open = co_await echo_once(peer);
  }
}

task<> echo_and_close(tcp_stream peer) { co_await echo_once(peer); }

void serve_tcp(const arguments& given, task<> (*handle)(tcp_stream)) {
  forkline::runtime runtime = new_runtime(given);
  serve_with(runtime, handle);
}

task<> echo_datagrams(udp_socket socket) {
  std::array<char, buffer_bytes> buffer;
  while (true) {
    const forkline::datagram received = (co_await socket.recv(buffer)).value();
    (co_await socket.send_to({buffer.data(), received.size}, received.sender)).value();
  }
}

task<> echo_batches(udp_socket socket) {
  constexpr std::size_t batch = 32;
  std::array<std::array<char, buffer_bytes>, batch> buffers;
  std::array<forkline::mutable_buffer, batch> rooms;
  std::ranges::copy(buffers, rooms.begin());
  std::array<forkline::datagram, batch> received;
  std::array<forkline::outgoing_datagram, batch> replies;
  while (true) {
    const std::size_t count = (co_await socket.recv_many(rooms, received)).value();
    for (std::size_t index = 0; index < count; ++index) {
      replies[index] = {rooms[index].first(received[index].size), received[index].sender};
    }
    for (auto unsent = std::span(replies).first(count); !unsent.empty();) {
      const std::size_t sent = (co_await socket.send_many(unsent)).value();
      unsent = unsent.subspan(sent);
    }
  }
}

void serve_udp(const arguments& given, task<> (*handle)(udp_socket)) {
  forkline::runtime runtime = new_runtime(given);
  auto socket = udp_socket::bind("127.0.0.1:0").value();
  const number port = socket.local_address().value().port();
  runtime.spawn(handle(std::move(socket)));
  serve_until_input_ends(port);
}

}  // namespace

void run_serve(const arguments& given) { serve_tcp(given, echo<tcp_stream, buffer_bytes>); }
void run_serve_lean(const arguments& given) { serve_tcp(given, lean_echo); }
void run_serve_bulk(const arguments& given) { serve_tcp(given, echo<tcp_stream, bulk_bytes>); }
void run_serve_once(const arguments& given) { serve_tcp(given, echo_and_close); }
void run_serve_udp(const arguments& given) { serve_udp(given, echo_datagrams); }
void run_serve_udp_batched(const arguments& given) { serve_udp(given, echo_batches); }

}  // namespace bench
