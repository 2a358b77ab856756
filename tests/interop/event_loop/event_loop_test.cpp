#include <forkline/channel.hpp>
#include <forkline/compute.hpp>
#include <forkline/event.hpp>
#include <forkline/fork_join.hpp>
#include <forkline/interop/event_loop.hpp>
#include <forkline/io/file.hpp>
#include <forkline/io/unix_socket.hpp>
#include <forkline/parallel.hpp>
#include <forkline/pinned.hpp>
#include <forkline/run_blocking.hpp>
#include <forkline/shield.hpp>
#include <forkline/spawn.hpp>
#include <forkline/this_computation.hpp>
#include <forkline/timeout.hpp>

#include <poll.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <cstdlib>
#include <functional>
#include <optional>

#include "io/backend/unique_fd.hpp"
#include "tests/support/death.hpp"
#include "tests/support/process.hpp"
#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;
using detail::unique_fd;

/// An event loop. It calls run_ready() only for an event, so a lost wake-up hangs the test.
class host_loop {
public:
  explicit host_loop(std::uint32_t trigger = EPOLLET) {
    epoll_event wanted{.events = EPOLLIN | trigger, .data = {}};
    REQUIRE(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, tasks.native_handle(), &wanted) == 0);
  }

  bool turn() {
    for (epoll_event event{}; ::epoll_wait(epoll_.get(), &event, 1, -1) != 1;) {
    }
    return tasks.run_ready(limit);
  }
  int finish(future<int> work) {
    while (!work.is_done()) turn();
    return hosted_runtime::take_result(work);
  }
  int finish(task<int> work) { return finish(tasks.spawn(std::move(work))); }

  [[nodiscard]] bool is_readable(int within_ms = 0) const {
    pollfd watched{.fd = tasks.native_handle(), .events = POLLIN, .revents = 0};
    return ::poll(&watched, 1, within_ms) == 1;
  }
  void settle() {
    while (is_readable()) turn();
  }

  hosted_runtime tasks;
  duration limit = 1ms;

private:
  unique_fd epoll_{::epoll_create1(EPOLL_CLOEXEC), "epoll_create1"};
};

std::string usage_error_of(const std::function<void()>& call) {
  try {
    call();
  } catch (const usage_error& error) {
    return error.what();
  }
  return "";
}

task<int> in_a_task(std::function<void()> call) {
  call();
  co_return 0;
}

/// Returns one end of a new pair of sockets, and leaves the other in `peer`.
unix_stream connect_to(unique_fd& peer) {
  std::array<int, 2> ends{};
  REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0);
  peer = unique_fd(ends[1]);
  return unix_stream::adopt(ends[0]).value();
}

task<int> read_byte(unix_stream& from) {
  std::array<char, 1> byte{};
  (co_await from.read(byte)).value();
  co_return byte[0];
}

task<int> receive(receiver<int> from) { co_return (co_await from.recv()).value(); }

/// Yields -1 if the time runs out.
task<int> within(duration limit, task<int> work) {
  co_return (co_await timeout(limit, std::move(work))).value_or(-1);
}

task<int> on_the_first_worker(task<int> work) { co_return co_await pinned_to(0, std::move(work)); }

TEST_CASE("a hosted runtime starts no thread, and leaves no descriptor behind") {
  // The child has one thread, and no other that may be about to leave the list.
  const child_end end = run_in_child([] {
    const std::size_t threads = listed_threads();
    const std::size_t descriptors = open_descriptors();
    {
      host_loop loop;
      unique_fd peer;
      unix_stream stream = connect_to(peer);
      loop.finish(within(2ms, read_byte(stream)));
      if (listed_threads() != threads) throw std::runtime_error("a thread was started");
    }
    if (open_descriptors() != descriptors) throw std::runtime_error("a descriptor is left");
  });
  CHECK_MESSAGE(end.succeeded(), end.stderr_text);
}

TEST_CASE("the descriptor is readable for each kind of work, and quiet in between") {
  for (const std::uint32_t trigger : {std::uint32_t{0}, std::uint32_t{EPOLLET}}) {
    counter live = 0;
    unique_fd peer;
    unix_stream stream = connect_to(peer);
    const auto channel = make_channel<int>(1);
    host_loop loop(trigger);
    CHECK(!loop.is_readable());

    future<int> work;
    const auto check_wakes = [&](task<int> waiting, const std::function<void()>& wake) {
      work = loop.tasks.spawn(std::move(waiting));
      CHECK(loop.is_readable());
      loop.settle();
      CHECK(!work.is_done());
      wake();
      CHECK(loop.is_readable());
      CHECK(loop.finish(std::move(work)) == 7);
      loop.settle();
    };
    const auto send = [&] { channel.first.try_send(7).value(); };
    check_wakes(read_byte(stream), [&] { CHECK(::write(peer.get(), "\7", 1) == 1); });
    check_wakes(receive(channel.second), send);
    check_wakes(receive(channel.second), [&] { std::thread(send).join(); });
    check_wakes(on_the_first_worker(receive(channel.second)), send);
    check_wakes(hang_then(live, value_of(7)), [&] { work.cancel(); });
    CHECK(loop.finish(within(1ms, hang(live))) == -1);

    work = loop.tasks.spawn(hang(live));
    loop.settle();
    CHECK(!loop.is_readable(30));
    CHECK(mentions(loop.tasks.dump_tasks(), "task_cases.hpp"));
    CHECK(loop.tasks.metrics().tasks_alive == 1);
  }
}

TEST_CASE("an edge-triggered host gets every socket, though one call takes only some events") {
  constexpr std::size_t count = 150;
  std::vector<unique_fd> peers(count);
  std::vector<unix_stream> streams;
  std::vector<future<int>> reads;
  streams.reserve(count);
  reads.reserve(count);
  host_loop loop;
  for (unique_fd& peer : peers) {
    reads.push_back(
        loop.tasks.spawn(within(forever, read_byte(streams.emplace_back(connect_to(peer))))));
  }
  loop.settle();
  // The earlier events then wake nobody, so no work is left that would bring the host back.
  for (std::size_t index = 0; index + 1 < count; ++index) reads[index].cancel();
  loop.settle();
  for (const unique_fd& peer : peers) CHECK(::write(peer.get(), "\7", 1) == 1);
  CHECK(loop.finish(std::move(reads.back())) == 7);
}

// Each of these keeps its worker busy until `stop` is set or it is cancelled.

task<int> yielding(const flag& stop) {
  while (!stop) co_await yield();
  co_return 0;
}
task<int> awaiting_tasks(const flag& stop) {
  while (!stop && !this_task::is_cancelled()) co_await value_of(0);
  co_await yield();
  co_return 0;
}
task<int> never_waiting(const flag& stop) {
  event ready;
  ready.set();
  while (!stop) co_await ready.wait();
  co_return 0;
}
task<int> spawning(const flag& stop) {
  while (!stop) co_await spawn(value_of(0));
  co_return 0;
}
task<int> answer_each(receiver<int> from, sender<int> to) {
  while (true) {
    const result<int> got = co_await from.recv();
    if (!got) co_return 0;
    static_cast<void>(to.try_send(0));
  }
}
task<int> waking_each_other(const flag& stop) {
  auto there = make_channel<int>(1);
  auto back = make_channel<int>(1);
  spawn(answer_each(std::move(there.second), std::move(back.first)));
  while (!stop) {
    there.first.try_send(0).value();
    (co_await back.second.recv()).value();
  }
  co_return 0;
}
task<int> looping(const flag& stop) {
  const auto step = [&](std::size_t) {
    if (stop) throw cancelled();
  };
  co_await parallel_for(0, SIZE_MAX / 2, step);
  co_return 0;
}
task<int> computing(const flag& stop) {
  co_return co_await compute([&] {
    while (!stop) this_computation::checkpoint();
    return 0;
  });
}
task<int> forking(const flag& stop) {
  co_return co_await compute([&] {
    while (!stop) fork_join([] {}, [] {});
    return 0;
  });
}

TEST_CASE("a task that never waits holds up neither the host, nor timers, nor other tasks") {
  for (const auto busy : {yielding, awaiting_tasks, never_waiting, spawning, waking_each_other,
                          looping, computing, forking}) {
    for (const duration limit : {duration(0ms), duration(1ms)}) {
      flag stop = false;
      unique_fd peer;
      unix_stream stream = connect_to(peer);
      host_loop loop;
      loop.limit = limit;
      future<int> work = loop.tasks.spawn(busy(stop));
      for (int turn = 0; turn < 3; ++turn) loop.turn();
      CHECK(loop.is_readable());
      CHECK(loop.finish(within(1ms, read_byte(stream))) == -1);
      CHECK(::write(peer.get(), "\7", 1) == 1);
      CHECK(loop.finish(read_byte(stream)) == 7);
      CHECK(!work.is_done());
      stop = true;
      while (!work.is_done()) loop.turn();

      // The timer also fires inside a call that has no limit.
      stop = false;
      loop.limit = forever;
      CHECK(loop.finish(within(1ms, busy(stop))) == -1);
    }
  }
}

TEST_CASE("a call ends on time when tasks that never await suddenly take longer") {
  counter slow_ones = 0;
  host_loop loop;
  for (int index = 0; index < 200; ++index) loop.tasks.spawn(value_of(0));
  for (int index = 0; index < 3; ++index) {
    loop.tasks.spawn(in_a_task([&] {
      std::this_thread::sleep_for(1ms);
      ++slow_ones;
    }));
  }
  while (slow_ones == 0) loop.turn();
  CHECK(slow_ones == 1);
  loop.settle();
}

TEST_CASE("a read that is cancelled at any step loses no byte") {
  unique_fd peer;
  unix_stream stream = connect_to(peer);
  host_loop loop;
  loop.limit = 0ms;  // Each call then runs up to one await.
  for (int cancel_at = 0; cancel_at < 8; ++cancel_at) {
    for (int write_at = 0; write_at < 8; ++write_at) {
      future<int> read = loop.tasks.spawn(within(forever, read_byte(stream)));
      for (int step = 0; step < 8; ++step) {
        if (step == write_at) CHECK(::write(peer.get(), "\7", 1) == 1);
        if (step == cancel_at) read.cancel();
        if (loop.is_readable()) loop.turn();
      }
      while (!read.is_done()) loop.turn();
      if (read.is_cancelled()) read = loop.tasks.spawn(read_byte(stream));
      CHECK(loop.finish(std::move(read)) == 7);
    }
  }
}

task<int> use_threads(int fd) {
  file both = file::adopt(fd).value();
  (co_await both.write_all_at(0, {"\3", 1})).value();
  std::array<char, 1> byte{};
  (co_await both.read_at(0, byte)).value();
  const int more = co_await run_blocking([] { return 4; });
  co_return byte[0] + more;
}

task<int> write_zeros(unix_stream& to, std::size_t count) {
  const std::string zeros(count, '\0');
  (co_await to.write_all(zeros)).value();
  co_return 0;
}

TEST_CASE("a write that is larger than its socket's buffer goes on as the host reads") {
  constexpr std::size_t count = 1 << 20;
  unique_fd peer;
  unix_stream stream = connect_to(peer);
  host_loop loop;
  future<int> written = loop.tasks.spawn(write_zeros(stream, count));
  std::vector<char> buffer(count);
  for (std::size_t received = 0; received < count;) {
    const ssize_t size = ::recv(peer.get(), buffer.data(), count, MSG_DONTWAIT);
    if (size > 0) {
      received += static_cast<std::size_t>(size);
    } else {
      loop.turn();
    }
  }
  CHECK(loop.finish(std::move(written)) == 0);
}

TEST_CASE("files and run_blocking work in a hosted runtime") {
  CHECK(host_loop().finish(use_threads(::memfd_create("test", MFD_CLOEXEC))) == 7);
}

task<int> count_received(receiver<int> from, counter& count) {
  while (true) {
    const result<int> got = co_await from.recv();
    if (!got) co_return count;
    ++count;
  }
}

TEST_CASE("no wake-up is lost when another thread's races with the end of a call") {
  constexpr int rounds = 1500;
  counter count = 0;
  const auto channel = make_channel<int>(1);
  host_loop loop;
  future<int> counted = loop.tasks.spawn(count_received(channel.second, count));
  std::thread other([&] {
    for (int round = 0; round < rounds; ++round) {
      // The task has only just counted, so the host is about to park.
      if (round % 2 == 0) {
        channel.first.try_send(0).value();
      } else {
        loop.tasks.spawn(count_run(count));
      }
      for (int look = 0; count == round; ++look) {
        if (look > 2000) std::this_thread::yield();
      }
    }
    channel.first.close();
    loop.tasks.shutdown();
  });
  while (loop.turn()) {
  }
  other.join();
  CHECK(hosted_runtime::take_result(counted) == rounds);
}

TEST_CASE("two runtimes share a thread, which is an ordinary one between their calls") {
  const auto channel = make_channel<int>(1);
  const flag stop = false;
  host_loop first;
  host_loop second;
  future<int> received = first.tasks.spawn(receive(channel.second));
  first.settle();
  second.finish(in_a_task([&] { channel.first.try_send(7).value(); }));
  CHECK(first.finish(std::move(received)) == 7);

  for (host_loop* each : {&first, &second}) each->tasks.spawn(computing(stop));
  for (host_loop* each : {&first, &second, &first}) each->turn();
  CHECK(!runtime_handle::try_current());
  CHECK(runtime({.workers = 1}).block_on(value_of(7)) == 7);
  std::thread([&] { first.turn(); }).join();
}

task<int> clean_up_slowly(counter& live, counter& cleaned_up) {
  try {
    co_await hang(live);
  } catch (const cancelled&) {
  }
  co_await shield(later(count_run(cleaned_up)));
  co_await shield(run_blocking([&] { ++cleaned_up; }));
  co_return 0;
}

TEST_CASE("each way to shut down ends the operations that are in flight") {
  enum class way { shutdown, shutdown_now, destructor };
  for (const way how : {way::shutdown, way::shutdown_now, way::destructor}) {
    counter live = 0;
    counter cleaned_up = 0;
    const flag stop = false;
    unique_fd peer;
    unix_stream stream = connect_to(peer);
    std::optional<host_loop> loop(std::in_place);
    const runtime_handle handle = loop->tasks.handle();
    std::array work{handle.spawn(read_byte(stream)),
                    handle.spawn(clean_up_slowly(live, cleaned_up)), handle.spawn(computing(stop))};
    while (live == 0) loop->turn();

    if (how == way::shutdown) {
      loop->tasks.shutdown();
      CHECK(loop->turn());
      CHECK(loop->tasks.state() == run_state::shutdown);
      CHECK(live == 1);
      for (future<int>& each : work) each.cancel();
    }
    if (how == way::shutdown_now) loop->tasks.shutdown_now();
    if (how != way::destructor) {
      while (loop->turn()) {
      }
      CHECK(loop->tasks.state() == run_state::terminated);
      CHECK(!loop->tasks.run_ready());
      CHECK(!loop->is_readable());
    }
    loop.reset();
    CHECK(work[0].is_cancelled());
    CHECK(work[2].is_cancelled());
    CHECK(cleaned_up == 2);
    CHECK_THROWS_AS(handle.spawn(value_of(0)), rejected_execution);
  }
}

TEST_CASE("take_result gives a result once, and only when it is there") {
  host_loop loop;
  future<int> work = loop.tasks.spawn(value_of(7));
  const auto take = [&] { hosted_runtime::take_result(work); };
  CHECK(mentions(usage_error_of(take), "not done"));
  loop.settle();
  CHECK(hosted_runtime::take_result(work) == 7);
  CHECK(usage_error_of(take) == detail::future_awaited_twice_message);
  CHECK_THROWS_WITH(loop.finish(failure("broken")), "broken");
}

TEST_CASE("calls that would nest, overlap or wait for themselves are refused") {
  host_loop loop;
  hosted_runtime other;
  const auto run = [&] { loop.tasks.run_ready(); };
  const auto block = [&] { loop.tasks.handle().block_on(value_of(7)); };
  CHECK(mentions(usage_error_of(block), "would wait for itself"));
  CHECK(loop.tasks.metrics().tasks_spawned == 0);

  loop.finish(in_a_task([&] {
    CHECK(mentions(usage_error_of(run), "in a task"));
    CHECK(mentions(usage_error_of([&] { other.run_ready(); }), "in a task"));
    CHECK(mentions(usage_error_of([] { const hosted_runtime inner; }), "in a task"));
    std::thread([&] { CHECK(mentions(usage_error_of(run), "two threads")); }).join();
  }));
  CHECK(mentions(usage_error_of([&] { runtime({.workers = 1}).block_on(in_a_task(run)); }),
                 "in a task"));

  std::thread caller([&] {
    block();
    loop.tasks.shutdown();
  });
  while (loop.turn()) {
  }
  caller.join();
}

TEST_CASE("a task may not destroy its hosted runtime, but may call exit()") {
  const auto in_child = [](bool exits) {
    return run_in_child([exits] {
      static std::optional<hosted_runtime> tasks(std::in_place);
      // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread.
      tasks->spawn(in_a_task([exits] { exits ? std::exit(3) : tasks.reset(); }));
      tasks->run_ready();
    });
  };
  const child_end destroyed = in_child(false);
  CHECK(destroyed.aborted());
  CHECK(destroyed.said("destroy it from the event loop"));
  CHECK(!in_child(true).aborted());
}

TEST_CASE("options that need threads are refused by name") {
  const std::vector<std::pair<std::string, runtime_options>> refused{
      {"workers", {.workers = 2}},
      {"backend", {.backend = io_backend::io_uring}},
      {"thread_name", {.thread_name = "mine"}},
      {"on_thread_start", {.on_thread_start = [](std::size_t) {}}},
      {"on_thread_stop", {.on_thread_stop = [](std::size_t) {}}},
      {"max_blocking_threads", {.max_blocking_threads = 0}},
      {"stall_threshold", {.stall_threshold = 5s}},
      {"on_stall", {.on_stall = [](const stall_report&) {}}},
      {"pin_workers", {.pin_workers = true}},
  };
  for (const auto& each : refused) {
    CHECK(mentions(usage_error_of([&] { const hosted_runtime tasks(each.second); }),
                   "runtime_options::" + each.first));
  }
  CHECK_NOTHROW(
      hosted_runtime({.workers = 1, .backend = io_backend::epoll, .stall_threshold = 0s}));
}

}  // namespace
}  // namespace forkline::testing
