// Sockets make progress whatever the workers are doing, and starve nothing themselves.
#include <forkline/spawn.hpp>
#include <forkline/when_all.hpp>

#include <sched.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <functional>
#include <vector>

#include "runtime/scheduler/pace.hpp"
#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

/// Call this from an external thread.
std::string round_trip(const tcp_stream& client, const std::string& text) {
  send(client.native_handle(), text.data(), text.size(), 0);
  std::string reply(text.size(), '\0');
  block_until([&] { return recv(client.native_handle(), reply.data(), reply.size(), 0) > 0; });
  return reply;
}

task<> fork_for_ever(int depth) {
  if (depth > 0) co_await when_all(fork_for_ever(depth - 1), fork_for_ever(depth - 1));
}

enum class reads { just_started, in_the_kernel, behind_a_flood };

task<> start_and_get_stuck(reads state, const std::function<void()>& get_stuck) {
  if (state == reads::in_the_kernel) co_await yield();
  if (state == reads::behind_a_flood) {
    const time_point awake_long = now() + std::chrono::nanoseconds(2 * detail::tuning::horizon_ns);
    while (now() < awake_long) co_await yield();
  }
  get_stuck();
}

/// A worker starts two reads and then stays in `get_stuck` until `release` is called. Meanwhile
/// one read must be answered and the other ended by close().
void check_rescue(const std::function<void()>& get_stuck, const std::function<void()>& release,
                  reads state) {
  runtime pool({.workers = 2});
  connection link;
  connection closed;
  std::atomic<bool> is_stuck = false;
  std::atomic<bool> other_is_held = false;
  std::atomic<bool> has_ended = false;
  // The other worker is held until then, so that it steals none of it.
  pool.spawn([&] {
    other_is_held = true;
    block_until([&] { return is_stuck.load(); });
  });
  block_until([&] { return other_is_held.load(); });
  const std::function<void()> announce_and_get_stuck = [&] {
    is_stuck = true;
    get_stuck();
  };
  const auto read_until_closed = [&]() -> task<> {
    const std::string got = co_await read_some(closed.far);
    CHECK(got == error_text(errc::closed));
    has_ended = true;
  };
  auto all = pool.spawn(when_all(echo(link.far), read_until_closed(),
                                 start_and_get_stuck(state, announce_and_get_stuck)));
  block_until([&] { return is_stuck.load(); });
  CHECK(round_trip(link.near, "one") == "one");
  CHECK(round_trip(link.near, "two") == "two");
  closed.far.close();
  block_until([&] { return has_ended.load(); });
  release();
  link.near.shutdown_write().value();
  pool.block_on(all);
}

}  // namespace

TEST_CASE("sockets work while fork/join work keeps every worker busy") {
  for (const std::size_t workers : worker_counts) {
    connection link;
    runtime pool({.workers = workers});
    pool.spawn(echo(link.far));
    auto computation = pool.spawn(fork_for_ever(60));
    for (int round = 0; round < 10; ++round) CHECK(round_trip(link.near, "ping") == "ping");
    CHECK(!computation.is_done());
  }
}

TEST_CASE("the sockets of a worker that is stuck in a loop, a sleep or a lock still work") {
  for (const reads state : {reads::just_started, reads::in_the_kernel, reads::behind_a_flood}) {
    std::atomic<bool> is_free = false;
    const auto spin = [&] {
      while (!is_free) {
      }
    };
    check_rescue(spin, [&] { is_free = true; }, state);

    is_free = false;
    const auto sleep = [&] { block_until([&] { return is_free.load(); }); };
    check_rescue(sleep, [&] { is_free = true; }, state);

    std::mutex lock;
    lock.lock();
    check_rescue([&] { const std::lock_guard guard(lock); }, [&] { lock.unlock(); }, state);
  }
}

#if defined(__x86_64__) || defined(__aarch64__)
TEST_CASE("a worker in an uninterruptible wait strands no socket") {
  std::array<int, 2> gate{};
  REQUIRE(pipe(gate.data()) == 0);
  // The parent of a vfork waits as a thread does for the disk: no signal or completion reaches it.
  const auto wait_for_child = [&] {
    const long child = syscall(SYS_clone, CLONE_VFORK | SIGCHLD, 0, 0, 0, 0);
    if (child == 0) {
      char byte = 0;
      syscall(SYS_close, gate[1]);
      syscall(SYS_read, gate[0], &byte, 1);
      syscall(SYS_exit_group, 0);
    }
    CHECK(waitpid(static_cast<pid_t>(child), nullptr, 0) == child);
  };
  check_rescue(wait_for_child, [&] { CHECK(write(gate[1], "x", 1) == 1); }, reads::in_the_kernel);
  for (const int end : gate) close(end);
}
#endif

TEST_CASE("a socket that is always ready does not starve other tasks on one worker") {
  on_one_worker([]() -> task<> {
    connection link;
    link.near.close();
    auto other = spawn(sleep_for(1ms));
    std::array<char, 1> buffer{};
    std::size_t bytes = 0;
    while (!other.is_done()) {
      const auto size = co_await link.far.read(buffer);
      bytes += size.value();
    }
    CHECK(bytes == 0);
  });
}

TEST_CASE("a connection that wanders between workers misses no event") {
  runtime pool({.workers = 8});
  std::vector<connection> links(8);
  const auto converse = [](tcp_stream& client) -> task<> {
    for (std::size_t round = 0; round < scaled(4000); ++round) {
      co_await send_text(client, "ping");
      // A new task each time, which any worker may take.
      const std::string got = co_await spawn(read_some(client));
      REQUIRE(got == "ping");
    }
    client.shutdown_write().value();
  };
  std::vector<future<>> all;
  for (connection& link : links) {
    all.push_back(pool.spawn(echo(link.far)));
    all.push_back(pool.spawn(converse(link.near)));
  }
  for (future<>& each : all) pool.block_on(each);
}

// UBSan needs a pipe to check an object's type, and without one calls every object invalid.
TEST_CASE("out of descriptors, clients are answered, accept backs off, and it recovers" *
          doctest::skip(FORKLINE_TEST_HAS_UBSAN)) {
  on_one_worker([]() -> task<> {
    connection link;
    tcp_listener listener = listen_on_loopback();
    const int caller = connect_directly(listener);
    auto server = spawn(echo(link.far));
    rlimit usual{};
    getrlimit(RLIMIT_NOFILE, &usual);
    const rlimit none{.rlim_cur = 0, .rlim_max = usual.rlim_max};
    setrlimit(RLIMIT_NOFILE, &none);

    constexpr int attempts = 4;
    int refusals = 0;
    std::string replies;
    const time_point start = now();
    for (int attempt = 0; attempt < attempts; ++attempt) {
      const auto accepted = co_await listener.accept();
      refusals += accepted.error() == std::errc::too_many_files_open ? 1 : 0;
      co_await send_text(link.near, "x");
      replies += co_await read_some(link.near);
    }
    const auto elapsed = now() - start;
    setrlimit(RLIMIT_NOFILE, &usual);

    CHECK(refusals == attempts);
    CHECK(replies == "xxxx");
    CHECK(elapsed >= (attempts - 1) * 20ms);
    const auto accepted = co_await listener.accept();
    CHECK(accepted.has_value());
    close(caller);
    link.near.shutdown_write().value();
    co_await server;
  });
}

TEST_CASE("a runtime whose tasks wait for sockets is never woken") {
  connection link;
  tcp_listener listener = listen_on_loopback();
  runtime pool({.workers = 2});
  pool.spawn(echo(link.far));
  auto acceptor = pool.spawn(listener.accept());
  CHECK(round_trip(link.near, "ping") == "ping");
  const auto activity = [] {
    rusage all{};
    rusage mine{};
    getrusage(RUSAGE_SELF, &all);
    getrusage(RUSAGE_THREAD, &mine);
    return all.ru_nvcsw + all.ru_nivcsw - mine.ru_nvcsw - mine.ru_nivcsw;
  };
  // Shorter than the period of ThreadSanitizer's own thread.
  block_until([&] {
    const long before = activity();
    std::this_thread::sleep_for(70ms);
    return activity() == before;
  });
  CHECK(!acceptor.is_done());
}
