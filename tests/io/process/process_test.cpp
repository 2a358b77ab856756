// Signals and child processes.
#include <forkline/io/process.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/io/signal_set.hpp>
#include <forkline/spawn.hpp>
#include <forkline/timeout.hpp>

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "runtime/base/topology.hpp"
#include "tests/io/support.hpp"
#include "tests/support/death.hpp"
#include "tests/support/emulation.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

void signal_self(int number) { REQUIRE(kill(getpid(), number) == 0); }

using handler = void (*)(int);

handler handler_of(int number) {
  struct sigaction current{};
  sigaction(number, nullptr, &current);
  return current.sa_handler;
}

task<bool> stays_quiet(signal_set& signals) {
  const auto got = co_await timeout(1ms, signals.next());
  co_return got.error() == errc::timed_out;
}

process_options piped() {
  return {.input = stdio::pipe, .output = stdio::pipe, .error = stdio::pipe};
}

process shell(const std::string& script, const process_options& options = piped()) {
  return process::start({"sh", "-c", script}, options).value();
}

process_output output_of(const std::string& script, const process_options& options = piped()) {
  process child = shell(script, options);
  return runtime({.workers = 1}).block_on(child.communicate()).value();
}

/// A zombie counts as existing.
bool is_our_child(pid_t id) {
  siginfo_t unused{};
  return waitid(P_PID, id, &unused, WEXITED | WNOHANG | WNOWAIT) == 0;
}

}  // namespace

TEST_CASE("a signal wakes a waiting task in every set that names it") {
  for (const std::size_t workers : worker_counts) {
    runtime pool({.workers = workers});  // Its threads exist before the sets do.
    signal_set first{SIGUSR1};
    signal_set second{SIGUSR2, SIGUSR1};
    signal_set other{SIGUSR2};
    for (int round = 0; round < 20; ++round) {
      auto one = pool.spawn(first.next());
      auto two = pool.spawn(second.next());
      if (round % 2 == 0) pool.block_on(settle());
      signal_self(SIGUSR1);
      CHECK(pool.block_on(one) == SIGUSR1);
      CHECK(pool.block_on(two) == SIGUSR1);
    }
    CHECK(pool.block_on(stays_quiet(other)));
  }
}

TEST_CASE("signals are kept from construction, in order, and a flood of one hides no other") {
  signal_set made{SIGHUP, SIGTERM, SIGRTMIN};
  for (int count = 0; count < 1000; ++count) raise(SIGTERM);
  raise(SIGRTMIN);
  raise(SIGHUP);
  signal_set signals = std::move(made);
  runtime pool({.workers = 1});
  for (const int number : {SIGTERM, SIGRTMIN, SIGHUP})
    CHECK(pool.block_on(signals.next()) == number);
  CHECK(pool.block_on(stays_quiet(signals)));
  CHECK(run_in_child([] { raise(SIGHUP); }).succeeded());
  CHECK(pool.block_on(stays_quiet(signals)));
  raise(SIGTERM);
  CHECK(pool.block_on(signals.next()) == SIGTERM);
}

TEST_CASE("a forked child cannot take its parent's signals") {
  signal_set signals{SIGHUP};
  const auto child = run_in_child([&] {
    try {
      static_cast<void>(signals.next());
    } catch (const usage_error&) {
      return;
    }
    std::abort();
  });
  CHECK(child.succeeded());
}

TEST_CASE("a signal regains its disposition with the last set, whose waiter ends") {
  const handler usual = std::signal(SIGUSR1, SIG_IGN);
  runtime pool({.workers = 1});
  std::optional<signal_set> first(std::in_place, std::initializer_list<int>{SIGUSR1});
  std::optional<signal_set> second(std::in_place, std::initializer_list<int>{SIGUSR1, SIGUSR1});
  first.reset();
  CHECK((handler_of(SIGUSR1) != SIG_IGN));
  auto waiting = pool.spawn(second->next());
  pool.block_on(settle());
  second.reset();
  CHECK((handler_of(SIGUSR1) == SIG_IGN));
  CHECK_THROWS_AS(pool.block_on(waiting), std::system_error);
  std::signal(SIGUSR1, usual);
}

TEST_CASE("sets come and go while another thread takes signals, and outlive their runtime") {
  const std::size_t at_start = open_descriptors();
  {
    signal_set lasting{SIGUSR2};
    std::atomic<bool> stop = false;
    std::thread storm([&] {
      while (!stop) raise(SIGUSR2);
    });
    CHECK(runtime({.workers = 1}).block_on(lasting.next()) == SIGUSR2);
    for (std::size_t round = 0; round < scaled(4000); ++round) const signal_set brief{SIGUSR2};
    stop = true;
    storm.join();
    raise(SIGUSR2);  // Its socket is closed by now, which must raise no SIGPIPE.
  }
  CHECK(open_descriptors() == at_start);
}

TEST_CASE("a signal that cannot be awaited is a usage_error, and changes nothing") {
  for (const int number : {SIGKILL, SIGSEGV, 0, -1, 65, SIGRTMIN - 1}) {
    const std::string expected = "signal " + std::to_string(number) + " does not exist";
    CHECK_THROWS_WITH_AS(signal_set({SIGUSR1, number}), doctest::Contains(expected.c_str()),
                         usage_error);
  }
  CHECK_THROWS_AS(signal_set(std::initializer_list<int>()), usage_error);
  CHECK((handler_of(SIGUSR1) == SIG_DFL));
}

TEST_CASE("communicate writes to a child and reads from it at once, and reaps it") {
  on_each_size([]() -> task<> {
    const std::size_t at_start = open_descriptors();
    process child = shell("cat; echo oops >&2; exit 3");
    const auto ended = co_await child.communicate(pattern(too_many_bytes));
    CHECK((ended.value().output == pattern(too_many_bytes)));
    CHECK(ended->error == "oops\n");
    CHECK(ended->status.code == 3);
    CHECK(!is_our_child(child.id()));
    CHECK(child.send_signal(SIGTERM).error() == std::errc::no_such_process);

    child = shell("true");
    const auto unread = co_await child.communicate(pattern(too_many_bytes));
    CHECK(unread.value().status.succeeded());
    child = shell("exec yes");
    const auto endless = co_await child.communicate("", 100'000);
    CHECK(endless.error() == errc::too_large);
    child = process();
    CHECK(open_descriptors() == at_start);
  });
}

TEST_CASE("a wait can be timed out, shared and repeated, and tells which signal ended the child") {
  on_each_size([]() -> task<> {
    process child = shell("read line");
    const auto early = co_await timeout(1ms, child.wait());
    CHECK(early.error() == errc::timed_out);
    std::array waits{spawn(child.wait()), spawn(child.wait())};
    co_await settle();
    child.send_signal(SIGTERM).value();
    for (auto& each : waits) {
      const auto status = co_await each;
      CHECK(status.value().signal == SIGTERM);
    }
    const auto again = co_await child.wait();
    CHECK(!again.value().succeeded());
  });
}

TEST_CASE("a child gets its directory, environment and redirections, and no other descriptor") {
  const connection link;
  process_options options{.input = stdio::null, .output = stdio::pipe};
  options.error = stdio::same_as_output;
  options.directory = "/";
  options.environment = {{"WORD=a b"}};
  const std::string script = "read line; pwd; echo \"$WORD$HOME\" >&2; test -e /proc/$$/fd/" +
                             std::to_string(link.near.native_handle());
  const process_output ended = output_of(script, options);
  CHECK(ended.output == "/\na b\n");
  CHECK(ended.status.code == 1);

  CHECK(output_of("printf hello", {.output = link.near.native_handle()}).status.succeeded());
  std::string got(5, '.');
  block_until([&] { return recv(link.far.native_handle(), got.data(), got.size(), 0) > 0; });
  CHECK(got == "hello");
}

TEST_CASE("a child inherits neither an ignored SIGPIPE nor a blocked signal") {
  const handler usual = std::signal(SIGPIPE, SIG_IGN);
  CHECK(output_of("kill -PIPE $$").status.signal == SIGPIPE);
  std::signal(SIGPIPE, usual);
  std::thread([] {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    process child = process::start({"grep", "SigBlk:.0*$", "/proc/self/status"}, piped()).value();
    CHECK(runtime({.workers = 1}).block_on(child.communicate()).value().status.succeeded());
  }).join();
}

TEST_CASE("a program that cannot start is an error that leaks nothing" *
          not_under_emulation("under qemu-user, posix_spawn cannot report that exec failed")) {
  const scratch_directory scratch;
  const std::size_t at_start = open_descriptors();
  const auto missing = std::errc::no_such_file_or_directory;
  CHECK(process::start({scratch / "program"}, piped()).error() == missing);
  CHECK(process::start({"true"}, {.directory = scratch / "directory"}).error() == missing);
  CHECK(process::start({"true"}, {.output = -1}).error() == std::errc::bad_file_descriptor);
  CHECK(process::start({}).error() == std::errc::invalid_argument);
  CHECK(process::start({"true", "a\0b"s}).error() == std::errc::invalid_argument);
  CHECK_THROWS_AS(shell("true", {.output = stdio::same_as_output}), usage_error);
  CHECK(open_descriptors() == at_start);
  process unpiped = shell("true", {});
  CHECK_THROWS_AS((void)runtime({.workers = 1}).block_on(unpiped.communicate("x")), usage_error);
}

TEST_CASE("dropping a process kills its group, detaching lets it run, and no zombie is left") {
  runtime pool({.workers = 1});
  process_options options = piped();
  options.own_group = true;
  // Each child ends by itself once `gate` closes.
  process child = shell("exec 3<&0; cat <&3 & echo ready; wait", options);
  pipe_writer gate = std::move(child.input());
  pipe_reader output = std::move(child.output());
  CHECK(pool.block_on(output.wait_readable()).has_value());
  auto waiting = pool.spawn(child.wait());
  pool.block_on(settle());
  pid_t id = child.id();
  CHECK(run_in_child([&] { child = process(); }).succeeded());
  pool.block_on(settle());
  CHECK(!waiting.is_done());
  child = process();
  // Like any operation that has started, it completes with its result or errc::closed.
  const auto ended = pool.block_on(waiting);
  CHECK((ended ? ended->signal == SIGKILL : ended.error() == errc::closed));
  CHECK(pool.block_on(read_all(output, 100)).value() == "ready\n");
  block_until([&] { return !is_our_child(id); });

  child = shell("read line; echo survived");
  gate = std::move(child.input());
  output = std::move(child.output());
  id = child.id();
  child.detach();
  CHECK(pool.block_on(child.wait()).error() == errc::closed);
  gate.close();
  CHECK(pool.block_on(read_all(output, 100)).value() == "survived\n");
  block_until([&] { return !is_our_child(id); });
}

TEST_CASE("a child of a pinned worker is not pinned, and the worker stays so") {
  const std::vector<unsigned> all = detail::cpus_for_workers();
  runtime({.workers = 1}).block_on([&]() -> task<> {
    REQUIRE(detail::pin_calling_thread(all.back()) == 0);
    process child = shell("read line");
    cpu_set_t allowed;
    REQUIRE(sched_getaffinity(child.id(), sizeof allowed, &allowed) == 0);
    CHECK(CPU_COUNT(&allowed) == std::ssize(all));
    CHECK(detail::cpus_for_workers() == std::vector{all.back()});
    co_return;
  });
}
