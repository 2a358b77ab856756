// Asio's code runs on a runtime, awaits its tasks, and uses its streams.
#include <forkline/event.hpp>
#include <forkline/io/memory_stream.hpp>
#include <forkline/shield.hpp>
#include <forkline/simulate.hpp>

#include <array>
#include <future>
#include <memory>
#include <optional>
#include <string>

#include "tests/interop/asio/support.hpp"

namespace forkline::testing {
namespace {

net::awaitable<bool> ends_on_worker_after(std::chrono::microseconds delay) {
  net::steady_timer timer(co_await net::this_coro::executor, delay);
  co_await timer.async_wait(net::use_awaitable);
  co_return runtime_handle::try_current().has_value();
}

task<> use_the_executor() {
  const net::any_io_executor pool = asio_executor();
  bool ran_inline = false;
  net::dispatch(pool, [&] { ran_inline = true; });
  CHECK(ran_inline);

  const net::any_io_executor strand = net::make_strand(pool);
  int count = 0;
  event counted;
  const auto add = [&] {
    if (++count == 200) counted.set();
  };
  for (int each = 0; each < 200; ++each) net::post(pool, net::bind_executor(strand, add));
  co_await counted.wait();

  const auto ended = co_await net::co_spawn(strand, ends_on_worker_after(1us), use_task);
  CHECK(ended.value());
  for (auto limit = 0us; limit < 200us; limit += 20us) {
    auto sleep = net::co_spawn(strand, ends_on_worker_after(forever), use_task);
    const result<bool> late = co_await timeout(limit, std::move(sleep));
    CHECK(late.error() == errc::timed_out);
  }
}

TEST_CASE("asio_executor: dispatch, post, strands, coroutines and timers run on the workers") {
  on_each_size(&use_the_executor);
}

TEST_CASE("asio_executor: it works until the last task has ended, and then drops its functions") {
  for (const bool is_now : {false, true}) {
    error_log errors;
    runtime tasks({.workers = 2, .on_error = errors.handler()});
    const asio_executor pool(tasks.handle());
    std::promise<void> release;
    flag is_held = false;
    net::post(pool, [&] {
      is_held = true;
      release.get_future().wait();
    });
    block_until([&] { return is_held.load(); });
    is_now ? tasks.shutdown_now() : tasks.shutdown();
    net::post(pool, [&] {
      release.set_value();
      throw std::runtime_error("thrown");
    });
    CHECK(tasks.await_termination(forever));
    CHECK(errors.messages() == strings{"thrown"});
    counter live = 0;
    net::post(pool, [held = tracked(live)] { FAIL("it ran"); });
    CHECK(live == 0);
  }
}

task<result<int>> fails_with(errc code) { co_return code; }

net::awaitable<void> await_tasks(runtime_handle tasks, std::thread::id own_thread) {
  const int value = co_await async_run(tasks, later(value_of(4)), net::use_awaitable);
  CHECK(value == 4);
  CHECK(std::this_thread::get_id() == own_thread);
  const result<int> failed = co_await async_run(tasks, fails_with(errc::full), net::use_awaitable);
  CHECK(failed.error() == errc::full);
  co_await async_run(tasks, sleep_for(1us), net::use_awaitable);
}

TEST_CASE("async_run: any token gets the ending, and the io_context waits for it") {
  struct no_default {
    explicit no_default(int) {}
  };
  static_assert(std::same_as<detail::task_ending<no_default>::value, std::optional<no_default>>);
  for (const std::size_t workers : worker_counts) {
    runtime tasks({.workers = workers});
    net::io_context io;
    auto done =
        net::co_spawn(io, await_tasks(tasks.handle(), std::this_thread::get_id()), net::use_future);
    io.run();
    REQUIRE(done.wait_for(0s) == std::future_status::ready);
    done.get();
    CHECK(async_run(tasks.handle(), value_of(5), net::use_future).get() == 5);
  }
}

/// Starts a task from Asio's side, and records how it ends.
struct asio_caller {
  void start(runtime& tasks, task<int> work) {
    const auto note = [this, held = tracked(handlers)](const std::exception_ptr& error, int value) {
      CHECK(io->get_executor().running_in_this_thread());
      try {
        if (error) std::rethrow_exception(error);
        ending = std::to_string(value);
      } catch (const detail::asio_exception& known) {
        ending = known.code() == net::error::operation_aborted ? "aborted" : known.what();
      } catch (const std::exception& other) {
        ending = other.what();
      }
    };
    async_run(tasks.handle(), std::move(work),
              net::bind_cancellation_slot(signal.slot(), net::bind_executor(*io, note)));
  }
  std::string finish() {
    io->restart();
    CHECK(io->run() == 1);
    return ending;
  }

  counter handlers = 0;
  std::string ending;
  net::cancellation_signal signal;
  std::unique_ptr<net::io_context> io = std::make_unique<net::io_context>();
};

TEST_CASE("async_run: cancellation and shutdown reach the task, and its ending is one handler") {
  for (const std::size_t workers : worker_counts) {
    counter live = 0;
    const auto until_started = [&] { block_until([&] { return live == 1; }); };
    runtime tasks({.workers = workers});
    asio_caller caller;
    caller.start(tasks, failure("broke"));
    CHECK(caller.finish() == "broke");

    caller.start(tasks, hang(live));
    caller.signal.emit(net::cancellation_type::terminal);
    CHECK(caller.finish() == "aborted");

    caller.start(tasks, hang_then(live, value_of(3)));
    until_started();
    caller.signal.emit(net::cancellation_type::terminal);
    CHECK(caller.finish() == "3");

    caller.start(tasks, hang(live));
    until_started();
    tasks.shutdown_now();
    CHECK(caller.finish() == "aborted");

    caller.start(tasks, value_of(1));
    CHECK(mentions(caller.finish(), "shut down"));
  }
}

TEST_CASE("async_run: destroying the io_context cancels the task and destroys the handler") {
  counter live = 0;
  runtime tasks({.workers = 2});
  for (int round = 0; round < 40; ++round) {
    asio_caller caller;
    caller.start(tasks, round % 2 == 0 ? hang(live) : value_of(1));
    std::this_thread::sleep_for(round * 3us);
    caller.io.reset();
    CHECK(caller.handlers == 0);
  }
  tasks.shutdown();
  CHECK(tasks.await_termination(forever));
}

task<> copy_through_asio() {
  auto [near, far] = memory_stream::pair({.capacity = 7});
  asio_stream writer(std::move(near));
  asio_stream reader(std::move(far));
  const std::string text = "the quick brown fox";
  const std::array<net::const_buffer, 3> parts{net::buffer(text, 0), net::buffer(text, 4),
                                               net::buffer(text) + 4};
  std::string room(text.size(), '.');
  std::size_t moved = 0;
  const auto stuck =
      co_await timeout(1h, net::async_write(writer, parts, use_task.counting(moved)));
  CHECK(stuck.error() == net::error::operation_aborted);
  CHECK(moved == 7);
  const auto [sent, got] =
      co_await when_all(net::async_write(writer, net::buffer(text) + moved, use_task),
                        net::async_read(reader, net::buffer(room), use_task));
  CHECK(sent.value() + moved == got.value());
  CHECK(room == text);

  const auto nothing = co_await reader.async_read_some(net::mutable_buffer(), use_task);
  CHECK(nothing.value() == 0);
  const auto idle = co_await timeout(1h, reader.async_read_some(net::buffer(room), use_task));
  CHECK(idle.error() == errc::timed_out);
  writer.stream().shutdown_write().value();
  const auto end = co_await reader.async_read_some(net::buffer(room), use_task);
  CHECK(end.error() == net::error::eof);
  writer.stream().reset();
  const auto reset = co_await reader.async_write_some(parts, use_task);
  CHECK(reset.error() == net::error::connection_reset);
}

TEST_CASE("asio_stream: Asio's composed operations use a stream, in a simulation") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) simulate(seed, copy_through_asio());
}

ONE_WORKER_CASE("asio_stream: a timer on its executor goes off, though the stream is quiet") {
  const asio_stream quiet(memory_stream::pair().first);
  net::steady_timer timer(quiet.get_executor(), 1ms);
  const result<> waited = co_await timer.async_wait(use_task);
  CHECK(waited.has_value());
}

/// Fills the buffer of a read some time after that is cancelled, as the kernel may.
struct late_stream : memory_stream {
  task<result<std::size_t>> read(mutable_buffer room) {
    *is_reading = true;
    static_cast<void>(co_await thrown_by(sleep_for(forever)));
    co_await shield(sleep_for(5ms));
    *room.data() = {};
    *is_reading = false;
    co_return 1U;
  }
  flag* is_reading;
};

TEST_CASE("asio_stream: destroying an io_context waits for a read into its handler's buffer") {
  runtime tasks({.workers = 1});
  flag is_reading = false;
  asio_stream stream(late_stream{memory_stream::pair().first, &is_reading}, tasks.handle());
  {
    net::io_context io;
    const auto room = std::make_shared<char>();
    stream.async_read_some(net::buffer(room.get(), 1),
                           net::bind_executor(io, [room](auto, std::size_t) {}));
    block_until([&] { return is_reading.load(); });
  }
  CHECK(!is_reading);
}

}  // namespace
}  // namespace forkline::testing
