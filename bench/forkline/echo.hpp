// What the echo servers over TCP and TLS share.
#pragma once

#include <forkline/io/tcp.hpp>
#include <forkline/runtime.hpp>
#include <forkline/spawn.hpp>

#include <array>
#include <thread>
#include <utility>

#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

namespace bench {

template <class Stream, std::size_t Bytes>
forkline::task<> echo(Stream peer) {
  std::array<char, Bytes> buffer;
  while (true) {
    const auto size = co_await peer.read(buffer);
    if (!size || *size == 0) co_return;
    if (buffer[0] == stall_request) std::this_thread::sleep_for(stall);
    const auto sent = co_await peer.write_all({buffer.data(), *size});
    if (!sent) co_return;
  }
}

/// Yields false if the connection has ended.
template <class Stream>
forkline::task<bool> echo_once(Stream& peer) {
  std::array<char, buffer_bytes> buffer;
  const auto size = co_await peer.read(buffer);
  if (!size || *size == 0) co_return false;
  const auto sent = co_await peer.write_all({buffer.data(), *size});
  co_return sent.has_value();
}

template <class Handler>
forkline::task<> accept_all(forkline::tcp_listener listener, Handler handle) {
  while (true) {
    auto peer = co_await listener.accept();
    forkline::spawn(handle(std::move(peer).value()));
  }
}

template <class Handler>
void serve_with(forkline::runtime& runtime, Handler handle) {
  auto listener = forkline::tcp_listener::bind("127.0.0.1:0").value();
  const number port = listener.local_address().port();
  runtime.spawn(accept_all(std::move(listener), std::move(handle)));
  serve_until_input_ends(port);
}

}  // namespace bench
