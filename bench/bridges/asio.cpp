// Requests and replies on Asio's sockets, awaited with use_task and with use_awaitable. One thread
// runs the io_context, and the side that echoes is an Asio coroutine in both.
#include <forkline/interop/asio.hpp>

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/local/connect_pair.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/version.hpp>

#include <deque>

#include "bench/bridges/clients.hpp"

using namespace bench;

namespace {

namespace asio = boost::asio;
using stream = asio::local::stream_protocol::socket;

asio::awaitable<void> echo(stream peer, number requests) {
  for (number value = 0; requests > 0; --requests) {
    co_await peer.async_read_some(asio::buffer(&value, sizeof value), asio::use_awaitable);
    co_await peer.async_write_some(asio::buffer(&value, sizeof value), asio::use_awaitable);
  }
}

std::deque<stream> connect_all(asio::io_context& io, const arguments& given) {
  std::deque<stream> clients;
  for (number each = 0; each < given[0]; ++each) {
    stream peer(io);
    asio::local::connect_pair(clients.emplace_back(io), peer);
    asio::co_spawn(io, echo(std::move(peer), share_of(given, each)), asio::detached);
  }
  return clients;
}

asio::awaitable<void> ask_in_asio(stream& peer, number requests, number& right) {
  for (number each = 0; each < requests; ++each) {
    number reply = 0;
    co_await peer.async_write_some(asio::buffer(&each, sizeof each), asio::use_awaitable);
    co_await peer.async_read_some(asio::buffer(&reply, sizeof reply), asio::use_awaitable);
    right += reply == each ? 1 : 0;
  }
}

forkline::task<number> ask_in_task(stream& peer, number requests) {
  number right = 0;
  for (number each = 0; each < requests; ++each) {
    number reply = 0;
    (co_await peer.async_write_some(asio::buffer(&each, sizeof each), forkline::use_task)).value();
    (co_await peer.async_read_some(asio::buffer(&reply, sizeof reply), forkline::use_task)).value();
    right += reply == each ? 1 : 0;
  }
  co_return right;
}

void run_tasks(const arguments& given) {
  asio::io_context io(1);
  std::deque<stream> clients = connect_all(io, given);
  forkline::runtime workers({.workers = given.threads});
  auto work = asio::make_work_guard(io);
  const std::jthread runner([&] { io.run(); });
  measure_tasks(workers, given, [&](number index, number requests) {
    return ask_in_task(clients[index], requests);
  });
  work.reset();
}

void run_awaitables(const arguments& given) {
  asio::io_context io(1);
  std::deque<stream> clients = connect_all(io, given);
  number right = 0;
  for (number each = 0; each < given[0]; ++each) {
    asio::co_spawn(io, ask_in_asio(clients[each], share_of(given, each), right), asio::detached);
  }
  measure([&] {
    io.run();
    return right;
  });
}

void run_version(const arguments&) { report("version", BOOST_LIB_VERSION); }

}  // namespace

int main(int argc, char** argv) {
  return run_program(
      argc, argv, {{"version", run_version}, {"tasks", run_tasks}, {"awaitables", run_awaitables}});
}
