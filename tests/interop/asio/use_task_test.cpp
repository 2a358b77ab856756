// A task awaits Asio's operations.
#include <forkline/simulate.hpp>
#include <forkline/spawn.hpp>

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <tuple>

#include "tests/interop/asio/support.hpp"

namespace forkline::testing {
namespace {

using local_socket = net::local::stream_protocol::socket;
using detail::asio_error;

struct socket_pair {
  explicit socket_pair(const net::any_io_executor& home) : near(home), far(home) {
    net::local::connect_pair(near, far);
  }
  void send(std::string_view text) { far.write_some(net::buffer(text)); }

  local_socket near;
  local_socket far;
};

/// An operation with no executor, which completes inside its initiation.
template <class... V>
auto completes_with(V... values) {
  return net::async_initiate<const use_task_t<>&, void(V...)>(
      [](auto handler, V... each) { handler(std::move(each)...); }, use_task, std::move(values)...);
}

/// async_read, behind an initiation that does not name its executor.
task<result<std::size_t>> read_opaquely(local_socket& from, net::mutable_buffer room,
                                        std::size_t& moved) {
  const auto token = use_task.counting(moved);
  return net::async_initiate<const use_task_t<>&, void(asio_error, std::size_t)>(
      [&from, room](auto handler) { net::async_read(from, room, std::move(handler)); }, token);
}

net::awaitable<int> wait_then(std::chrono::seconds delay, int value) {
  net::steady_timer timer(co_await net::this_coro::executor, delay);
  co_await timer.async_wait(net::use_awaitable);
  if (value < 0) throw std::runtime_error("negative");
  co_return value;
}

task<> await_each_signature(net::io_context& io) {
  const result<> posted = co_await net::post(io, use_task);
  CHECK(posted.has_value());
  const result<int> spawned = co_await net::co_spawn(io, wait_then(0s, 7), use_task);
  CHECK(spawned.value() == 7);
  std::exception_ptr thrown;
  try {
    static_cast<void>(co_await net::co_spawn(io, wait_then(0s, -1), use_task));
  } catch (...) {
    thrown = std::current_exception();
  }
  // ThreadSanitizer cannot see an exception's count of references, so let Asio drop its own first.
  (co_await net::post(io, use_task)).value();
  CHECK(message_of(thrown) == "negative");
  const auto several = co_await completes_with(asio_error(), 1, std::make_unique<int>(2));
  CHECK(*std::get<1>(several.value()) == 2);
  const result<int> plain = co_await completes_with(3);
  CHECK(plain.value() == 3);
  const net::io_context::strand old_strand(io);
  const result<> on_old_strand = co_await net::post(old_strand, use_task);
  CHECK(on_old_strand.has_value());

  socket_pair pair(io.get_executor());
  std::array<char, 8> room{};
  static_cast<void>(net::async_write(pair.far, net::buffer("lazy"), use_task));
#if FORKLINE_ASIO_VERSION >= 102400
  pair.send("z");
  const auto both =
      co_await pair.near.async_read_some(net::buffer(room, 1), net::as_tuple(use_task));
  CHECK(std::get<1>(both.value()) == 1);
#endif
  pair.send("abc");
  pair.far.close();
  const result<std::size_t> some =
      co_await pair.near.async_read_some(net::buffer(room, 3), use_task);
  CHECK(std::string_view(room.data(), some.value()) == "abc");
  const auto end = co_await pair.near.async_read_some(net::buffer(room), use_task);
  CHECK(end.error() == net::error::eof);
  const auto refused = co_await net::async_write(pair.near, net::buffer(room), use_task);
  CHECK(refused.error() == net::error::broken_pipe);
  CHECK(refused.error() != net::error::eof);
  if (!FORKLINE_ASIO_STANDALONE) CHECK(refused.error() == std::errc::broken_pipe);

  const auto slept = co_await timeout(1ms, net::co_spawn(io, wait_then(forever, 1), use_task));
  CHECK(slept.error() == errc::timed_out);
}

TEST_CASE("use_task: every kind of signature yields a result") {
  running_context asio;
  on_each_size([&] { return await_each_signature(asio.io); });
}

TEST_CASE("use_task: an initiation that throws fails the await") {
  const auto initiate = [](auto) { throw std::runtime_error("refused"); };
  auto work = net::async_initiate<const use_task_t<>&, void()>(initiate, use_task);
  CHECK(runtime({.workers = 1}).block_on(thrown_by(std::move(work))) == "refused");
}

/// Returns once the only worker has done all that it can.
void settle(runtime& tasks) {
  tasks.block_on([]() -> task<> { co_await sleep_for(1us); });
}

std::string ending_of(runtime& tasks, future<result<std::size_t>>& work) {
  try {
    const result<std::size_t> size = tasks.block_on(work);
    if (size) return std::to_string(*size);
    return size.error() == net::error::operation_aborted ? "aborted" : size.error().message();
  } catch (const future_cancelled&) {
    return "cancelled";
  }
}

TEST_CASE("use_task: a cancellation after each step of a composed read loses no bytes") {
  runtime tasks({.workers = 1});
  const strings endings{"cancelled", "aborted", "4"};
  for (const bool is_opaque : {false, true}) {
    for (std::size_t moment = 0; moment < 6; ++moment) {
      CAPTURE(is_opaque);
      CAPTURE(moment);
      net::io_context io;
      const auto work = net::make_work_guard(io);
      socket_pair pair(io.get_executor());
      std::string room = "....";
      std::size_t moved = 0;
      auto read = tasks.spawn(
          is_opaque ? read_opaquely(pair.near, net::buffer(room), moved)
                    : net::async_read(pair.near, net::buffer(room), use_task.counting(moved)));
      settle(tasks);
      // The moments are: queued, waiting, two bytes sent, those read, two more sent, those read.
      const std::size_t sent = moment / 2 * 2;
      for (std::size_t step = 1; step <= moment; ++step) {
        if (step % 2 == 0) pair.send("ab");
        if (step % 2 == 1) io.poll();
      }
      read.cancel();
      io.poll();
      const std::string ending = ending_of(tasks, read);
      CHECK(ending == endings[moved / 2]);
      CHECK(moved + pair.near.available() == sent);
      CHECK(room == std::string("abab", moved) + std::string(4 - moved, '.'));
      if (moment % 2 == 1) CHECK(moved == sent);
    }
  }
}

/// Reads a counted sequence in short timeouts, while the bytes arrive one by one.
task<> race_timeouts(net::any_io_executor home, bool is_opaque) {
  socket_pair pair(home);
  std::string sent;
  for (int each = 0; each < 120; ++each) sent += static_cast<char>(each);
  const auto send = [&]() -> task<> {
    for (const char each : sent) {
      pair.send({&each, 1});
      co_await sleep_for(20us);
    }
  };
  std::string got(sent.size(), '?');
  const auto receive = [&]() -> task<> {
    std::size_t moved = 0;
    for (int round = 0; moved < got.size(); ++round) {
      const auto room = net::buffer(net::buffer(got) + moved, 3);
      auto read = is_opaque ? read_opaquely(pair.near, room, moved)
                            : net::async_read(pair.near, room, use_task.counting(moved));
      static_cast<void>(co_await timeout(round * 7us, std::move(read)));
    }
  };
  co_await when_all(send(), receive());
  CHECK(got == sent);
}

TEST_CASE("use_task: timeouts race a read on several threads, with and without a strand") {
  running_context asio(3);
  for (const bool is_opaque : {false, true}) {
    on_each_size([&] { return race_timeouts(asio.io.get_executor(), is_opaque); });
  }
  on_each_size([&] { return race_timeouts(net::make_strand(asio.io), false); });
}

TEST_CASE("use_task: initiation and cancellation run on the executor, and each is one handler") {
  runtime tasks({.workers = 1});
  net::io_context io;
  const auto work = net::make_work_guard(io);
  const auto strand = net::make_strand(io);
  strings seen;
  std::function<void()> complete;
  const auto note = [&](std::string what) {
    seen.push_back(strand.running_in_this_thread() ? what : what + " elsewhere");
  };
  const auto initiate = [&](auto handler) {
    note("initiated");
    net::get_associated_cancellation_slot(handler).assign([&](auto) { note("cancelled"); });
    complete = [kept = std::make_shared<decltype(handler)>(std::move(handler))] { (*kept)(5U); };
  };
  auto token = use_task(strand);
  auto call = tasks.spawn(net::async_initiate<decltype(token), void(std::size_t)>(initiate, token));
  settle(tasks);
  CHECK(io.poll() == 1);
  call.cancel();
  CHECK(io.poll() == 1);
  CHECK(seen == strings{"initiated", "cancelled"});
  CHECK_FALSE(call.is_done());
  complete();
  CHECK(ending_of(tasks, call) == "5");
  CHECK(io.poll() == 0);
}

TEST_CASE("use_task: a read is one handler to start, and one to complete") {
  runtime tasks({.workers = 1});
  net::io_context io;
  const auto work = net::make_work_guard(io);
  socket_pair pair(io.get_executor());
  std::array<char, 8> room{};
  auto read = tasks.spawn(pair.near.async_read_some(net::buffer(room), use_task));
  settle(tasks);
  CHECK(io.poll() == 1);
  pair.send("a");
  CHECK(io.run_one() == 1);
  CHECK(ending_of(tasks, read) == "1");
  CHECK(io.poll() == 0);
}

TEST_CASE("use_task: a cancellation withdraws an operation that a stopped context has not begun") {
  net::io_context io;
  io.stop();
  runtime tasks({.workers = 1});
  const auto initiate = [](auto) { FAIL("it was initiated"); };
  auto token = use_task(io.get_executor());
  auto work = net::async_initiate<decltype(token), void()>(initiate, token);
  CHECK(tasks.block_on(timeout(1ms, std::move(work))).error() == errc::timed_out);
  io.restart();
  CHECK(io.run() == 1);
}

TEST_CASE("use_task: a stopped context delays a started operation, and a destroyed one ends it") {
  runtime tasks({.workers = 1});
  for (int round = 0; round < 40; ++round) {
    const bool is_started = round % 2 == 1;
    const bool is_cancelled = round >= 2;  // From another thread, while the context is destroyed.
    auto io = std::make_unique<net::io_context>();
    auto waiting = tasks.spawn(
        thrown_by(net::co_spawn(net::make_strand(*io), wait_then(forever, 1), use_task)));
    settle(tasks);
    if (is_started) io->poll();
    io->stop();
    CHECK_FALSE(waiting.is_done());
    std::thread canceller([&] {
      if (is_cancelled) waiting.cancel();
    });
    io.reset();
    canceller.join();
    const std::string ending = tasks.block_on(waiting);
    CHECK(
        (mentions(ending, "io_context was destroyed") || (is_cancelled && ending == "cancelled")));
  }
}

TEST_CASE("use_task: shutdown waits for an operation, and shutdown_now and ~runtime cancel it") {
  for (const std::size_t workers : worker_counts) {
    running_context asio(2);
    socket_pair pair(net::make_strand(asio.io));
    std::array<char, 8> room{};
    const auto read = [&] { return pair.near.async_read_some(net::buffer(room), use_task); };
    future<result<std::size_t>> pending;
    {
      runtime tasks({.workers = workers});
      pending = tasks.spawn(read());
      tasks.shutdown();
      pair.send("a");
      CHECK(tasks.await_termination(forever));
      CHECK(detail::block_for_value(pending).value() == 1);
    }
    for (const bool is_explicit : {false, true}) {
      std::optional<runtime> tasks(std::in_place, runtime_options{.workers = workers});
      pending = tasks->spawn(read());
      settle(*tasks);
      if (is_explicit) tasks->shutdown_now();
      tasks.reset();
      CHECK(pending.is_cancelled());
    }
  }
}

TEST_CASE("use_task: a simulation refuses an io_context") {
  net::io_context io;
  CHECK(mentions(simulate(1, thrown_by(net::post(io, use_task))), "an Asio execution context"));
}

}  // namespace
}  // namespace forkline::testing
