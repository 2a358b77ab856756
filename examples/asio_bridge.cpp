// An Asio server that is partway through its move to forkline. Asio still accepts, and serves the
// first client itself, with the help of a task. It hands the second client's socket to a task. The
// client is a task too, which uses an Asio socket.

// Older versions of Asio do not know that clang has coroutines.
#define BOOST_ASIO_HAS_CO_AWAIT 1
#define BOOST_ASIO_HAS_STD_COROUTINE 1

#include <forkline/interop/asio.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/runtime.hpp>
#include <forkline/timeout.hpp>

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/read.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/use_future.hpp>
#include <boost/asio/write.hpp>

#include <array>
#include <chrono>
#include <iostream>
#include <string>
#include <thread>

namespace {

namespace asio = boost::asio;
using namespace std::chrono_literals;
using asio::ip::tcp;
using forkline::task;
using forkline::use_task;

task<std::string> greeting(std::string from) { co_return "hello from " + from; }

task<> serve_in_forkline(forkline::tcp_stream peer) {
  const std::string text = co_await greeting("forkline");
  (co_await peer.write_all(text)).value();
}

asio::awaitable<void> serve_in_asio(tcp::socket peer, forkline::runtime_handle tasks) {
  const std::string text =
      co_await forkline::async_run(tasks, greeting("Asio"), asio::use_awaitable);
  co_await asio::async_write(peer, asio::buffer(text), asio::use_awaitable);
}

asio::awaitable<void> accept_two(tcp::acceptor& acceptor, forkline::runtime_handle tasks) {
  tcp::socket first = co_await acceptor.async_accept(asio::use_awaitable);
  co_await serve_in_asio(std::move(first), tasks);

  tcp::socket second = co_await acceptor.async_accept(asio::use_awaitable);
  forkline::tcp_stream moved = forkline::tcp_stream::adopt(second.native_handle()).value();
  second.release();
  moved.set_no_delay(true).value();  // An adopted socket keeps Asio's options.
  static_cast<void>(tasks.spawn(serve_in_forkline(std::move(moved))));
}

task<> visit_server(asio::io_context& io, tcp::endpoint server) {
  for (int round = 0; round < 2; ++round) {
    tcp::socket socket(io);
    (co_await socket.async_connect(server, use_task)).value();
    std::string text;
    const auto end = co_await asio::async_read(socket, asio::dynamic_buffer(text), use_task);
    if (end.error() == asio::error::eof) std::cout << text << '\n';
  }

  // Nobody accepts a third client. The buffer may be a local, because the await outlasts the read.
  tcp::socket socket(io);
  (co_await socket.async_connect(server, use_task)).value();
  std::array<char, 64> room{};
  const auto size =
      co_await forkline::timeout(10ms, socket.async_read_some(asio::buffer(room), use_task));
  std::cout << "the third read: " << size.error().message() << '\n';
}

}  // namespace

int main() {
  asio::io_context io;
  std::jthread asio_thread;
  const auto work = asio::make_work_guard(io);  // Without it, run() would return between awaits.
  asio_thread = std::jthread([&io] { io.run(); });
  forkline::runtime tasks;

  tcp::acceptor acceptor(io, {asio::ip::address_v4::loopback(), 0});
  const tcp::endpoint address = acceptor.local_endpoint();
  auto accepted = asio::co_spawn(io, accept_two(acceptor, tasks.handle()), asio::use_future);
  tasks.block_on(visit_server(io, address));
  accepted.get();
}
