// A TCP echo server: one task for each connection.
//
//   echo_server 127.0.0.1:7000
#include <forkline/forkline.hpp>

#include <array>
#include <exception>
#include <iostream>
#include <string_view>
#include <utility>

namespace {

constexpr std::string_view usage =
    "usage: echo_server [ADDRESS]\n"
    "Sends every byte back. ADDRESS is 127.0.0.1:7000 by default; port 0 picks a free one.\n";

// If the peer stops reading, write_all() waits and this task stops reading, so memory is bounded.
forkline::task<> echo(forkline::tcp_stream peer) {
  std::array<char, 4096> buffer;
  while (true) {
    auto size = co_await peer.read(buffer);
    if (!size || *size == 0) co_return;
    auto sent = co_await peer.write_all({buffer.data(), *size});
    if (!sent) co_return;
  }
}

forkline::task<> serve(forkline::tcp_listener listener) {
  // Under a supervisor, an exception in one connection does not cancel the others.
  co_await forkline::with_supervisor([&](forkline::scope& connections) -> forkline::task<> {
    while (true) {
      auto peer = co_await listener.accept();
      if (peer) {
        connections.spawn(echo(*std::move(peer)));
      } else {
        // Most likely we are out of descriptors. accept() delays the retry, so this cannot spin.
        std::cerr << "echo_server: accept: " << peer.error().message() << '\n';
      }
    }
  });
}

}  // namespace

int main(int argc, char** argv) try {
  const std::string_view address = argc > 1 ? argv[1] : "127.0.0.1:7000";
  if (address == "--help" || argc > 2) {
    (argc > 2 ? std::cerr : std::cout) << usage;
    return argc > 2 ? 2 : 0;
  }

  forkline::runtime runtime;
  auto listener = forkline::tcp_listener::bind(address);
  if (!listener) {
    std::cerr << "echo_server: " << address << ": " << listener.error().message() << '\n';
    return 1;
  }
  std::cout << "listening on " << listener->local_address().to_string() << '\n' << std::flush;
  runtime.block_on(serve(*std::move(listener)));
} catch (const std::exception& error) {
  std::cerr << "echo_server: " << error.what() << '\n';
  return 1;
}
