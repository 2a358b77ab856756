// Task dumps and stall reports.
#include "tests/diagnostics/dump_text.hpp"
#include "tests/support/death.hpp"
#include "tests/support/runtime.hpp"

#include <forkline/event.hpp>
#include <forkline/latch.hpp>
#include <forkline/mutex.hpp>
#include <forkline/pinned.hpp>
#include <forkline/scheduling_group.hpp>
#include <forkline/scope.hpp>
#include <forkline/spawn.hpp>
#include <forkline/strand.hpp>
#include <forkline/task_dump.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>
#include <forkline/when_any.hpp>

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <source_location>
#include <sstream>

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

/// Remembers the line that an await is on: `co_await (line.mark(), work)`.
class line_of {
public:
  void mark(std::source_location here = std::source_location::current()) { line_ = here.line(); }
  unsigned number() const { return line_; }
  std::string place() const { return __FILE__ ":" + std::to_string(line_); }
  std::string at() const { return "at " + place() + '\n'; }

private:
  std::atomic<unsigned> line_{0};
};

std::size_t count_in(std::string_view text, std::string_view part) {
  std::size_t count = 0;
  for (auto at = text.find(part); at != std::string::npos; at = text.find(part, at + 1)) ++count;
  return count;
}

/// Returns the first dump in which `part` occurs `count` times, `running` tasks are running and no
/// task is ready to run. One that was preempted is ready too. Its times are left out.
std::string settled_dump(const runtime& target, std::string_view part, std::size_t count,
                         std::size_t running = 0) {
  std::string dump;
  block_until([&] {
    dump = target.dump_tasks();
    return count_in(dump, part) == count && count_in(dump, "running on") == running &&
           count_in(dump, "ready to run") == 0 && count_in(dump, "waits for a worker") == 0;
  });
  return without_times(dump);
}

task<> lock_both(std::string name, mutex& first, mutex& second, latch& both_hold, line_of& line) {
  this_task::set_name(name);
  const auto held = co_await first.scoped_lock();
  both_hold.count_down();
  co_await both_hold.wait();
  const auto never = co_await (line.mark(), second.scoped_lock());
}

task<> nap(line_of& line) { co_await (line.mark(), sleep_for(forever)); }

task<> await_event(std::string name, event& wanted, line_of& line) {
  this_task::set_name(name);
  co_await (line.mark(), wanted.wait());
}

/// Blocks its worker after a co_await on a known line, until it is released.
struct blocker {
  task<> run(std::string name) {
    this_task::set_name(name);
    co_await (line.mark(), yield());
    hold();
  }
  void hold() {
    ++holding;
    block_until([&] { return is_released.load(); });
  }

  line_of line;
  std::atomic<int> holding{0};
  std::atomic<bool> is_released{false};
};

task<> nest(std::size_t depth, event& bottom) {
  if (depth == 0) {
    co_await bottom.wait();
  } else {
    co_await when_all(nest(depth - 1, bottom), bottom.wait());
  }
}

/// Creates and destroys every kind of node that a dump shows, as fast as it can.
task<> churn(int depth) {
  if (depth == 0) {
    this_task::set_name("churn");
    co_await sleep_for(1us);
    co_return;
  }
  co_await when_all(churn(depth - 1), churn(0));
  co_await when_any(churn(depth - 1), sleep_for(20us));
  static_cast<void>(co_await timeout(50us, churn(depth - 1)));
  co_await with_scope([&](scope& children) { children.spawn(churn(depth - 1)); });
}

class stall_log {
public:
  runtime_options options(std::size_t workers) {
    return {.workers = workers, .stall_threshold = 5ms, .on_stall = [this](const stall_report& r) {
              const std::lock_guard guard(mutex_);
              reports_.push_back(r);
            }};
  }
  /// Returns the reports for one line only, since a loaded machine may stall any task anywhere.
  std::vector<stall_report> at(const line_of& line) {
    const std::lock_guard guard(mutex_);
    std::vector<stall_report> found = reports_;
    std::erase_if(found, [&](const auto& each) { return each.place.line() != line.number(); });
    return found;
  }
  bool is_empty() {
    const std::lock_guard guard(mutex_);
    return reports_.empty();
  }

private:
  std::mutex mutex_;
  std::vector<stall_report> reports_;
};

/// Returns the voluntary context switches of all threads whose names begin with `name_prefix`.
std::uint64_t context_switches_of(std::string_view name_prefix) {
  std::uint64_t total = 0;
  for (const auto& thread : std::filesystem::directory_iterator("/proc/self/task")) {
    std::ifstream status(thread.path() / "status");
    bool is_wanted = false;
    for (std::string key, value; status >> key && std::getline(status >> std::ws, value);) {
      if (key == "Name:") is_wanted = value.starts_with(name_prefix);
      if (is_wanted && key == "voluntary_ctxt_switches:") total += std::stoull(value);
    }
  }
  return total;
}

}  // namespace

TEST_CASE("the dump of a two-mutex deadlock names both tasks and both lines") {
  for (const std::size_t workers : worker_counts) {
    mutex left;
    mutex right;
    latch both_hold(2);
    line_of alice;
    line_of bob;
    const auto lock_backwards = [&]() -> task<> {
      co_await (bob.mark(), lock_both("bob", right, left, both_hold, alice));
    };
    runtime tasks({.workers = workers});
    tasks.spawn(lock_both("alice", left, right, both_hold, alice));
    tasks.spawn(lock_backwards);
    const std::string dump = settled_dump(tasks, "waits for a mutex", 2);
    CHECK(dump == "2 tasks on " + std::to_string(workers) +
                      (workers == 1 ? " worker" : " workers") + "\ntask \"alice\"\n  " +
                      alice.at() + "  waits for a mutex\n    for T s, locked by task \"bob\"\n" +
                      "task \"bob\"\n  " + bob.at() + "  " + alice.at() +
                      "  waits for a mutex\n    for T s, locked by task \"alice\"\n");
  }
}

TEST_CASE("a dump shows branches under the await that made them, and children under their task") {
  event never;
  line_of join;
  line_of sleep;
  line_of wait;
  const auto body = [&](scope& children) -> task<> {
    children.spawn(await_event("child", never, wait));
    co_await (join.mark(), when_all(timeout(forever, nap(sleep)), never.wait()));
  };
  runtime tasks({.workers = 1});
  tasks.spawn(with_scope(body));
  const std::string dump = settled_dump(tasks, "waits for", 3);
  CHECK(dump.starts_with("2 tasks on 1 worker\nunnamed task\n"));
  CHECK_MESSAGE(dump.ends_with("  " + join.at() + "  branch\n    " + sleep.at() +
                               "    waits for a timer\n      for T s\n" +
                               "  branch\n    waits for an event\n      for T s\n" +
                               "  task \"child\"\n    " + wait.at() +
                               "    waits for an event\n      for T s\n"),
                dump);
}

TEST_CASE("a dump shows a stuck worker's task, its forks, and what is ready behind it") {
  blocker stuck;
  event go;
  line_of wait;
  line_of fork;
  const auto hold = [&]() -> task<> {
    go.set();
    spawn([] {});
    stuck.hold();
    co_return;
  };
  const auto parent = [&]() -> task<> {
    this_task::set_name("stuck");
    co_await (fork.mark(), when_all(hold(), yield(), yield()));
  };
  runtime tasks({.workers = 1, .stall_threshold = 0s});
  tasks.spawn(await_event("woken", go, wait));
  settled_dump(tasks, "waits for", 1);
  auto handle = tasks.spawn(parent);
  block_until([&] { return stuck.holding == 1; });
  handle.cancel();
  const std::string dump = tasks.dump_tasks();
  stuck.is_released = true;
  CHECK(dump == "3 tasks on 1 worker\ntask \"woken\"\n  " + wait.at() +
                    "  ready to run, after waiting for an event\ntask \"stuck\", cancelled\n" +
                    "  running on worker 0, after the co_await at " + fork.place() +
                    ", with 2 unstarted forks\nunnamed task\n  ready to run\n");
}

TEST_CASE("a dump shows the group, the strand and the worker of each branch that waits") {
  const scheduling_group outer({.name = "outer"});
  const scheduling_group inner({.name = "in\"ner\n"});
  const strand serial;
  event never;
  runtime tasks({.workers = 2});
  tasks.spawn(when_all(outer.run(when_all(never.wait(), inner.run(serial.run(never.wait())))),
                       pinned_to(1, never.wait()), never.wait()));
  const std::string dump = settled_dump(tasks, "waits for an event", 4);
  for (const std::string end : {"", R"(, in group "outer")",
                                R"(, in group "in\"ner\n", on a strand)", ", pinned to worker 1"}) {
    CHECK_MESSAGE(count_in(dump, "waits for an event" + end + '\n') == 1, dump);
  }
}

TEST_CASE("a dump shows the placement of running work, and of a child that has not started") {
  const scheduling_group group({.name = "back"});
  const strand serial;
  line_of line;
  const auto body = [&](scope& children) -> task<std::string> {
    co_await (line.mark(), yield());
    children.spawn([] {});
    co_return dump_tasks();
  };
  runtime tasks({.workers = 1});
  const std::string dump = tasks.block_on(group.run(serial.run(pinned(with_scope(body)))));
  const std::string placed = ", in group \"back\", on a strand, pinned to worker 0\n";
  CHECK(dump == "2 tasks on 1 worker\nunnamed task\n  running on worker 0, after the co_await at " +
                    line.place() + placed + "  unnamed task\n    ready to run" + placed);
}

TEST_CASE("a task that has yielded or was preempted waits for a worker") {
  const scheduling_group group({.name = "back"});
  std::atomic<int> started{0};
  line_of line;
  const auto keep_yielding = [&]() -> task<> {
    this_task::set_name("yields");
    for (++started;;) co_await (line.mark(), yield());
  };
  const auto compute = [&]() -> task<> {
    this_task::set_name("computes");
    event is_set;
    is_set.set();
    for (++started;;) co_await is_set.wait();
  };
  runtime tasks({.workers = 1});
  tasks.spawn(keep_yielding);
  tasks.spawn(group.run(compute));
  block_until([&] { return started == 2; });
  // The first task can be preempted too, just before it yields.
  const std::string yielded = "task \"yields\"\n  " + line.at() + "  waits for a worker\n";
  std::string dump;
  block_until([&] {
    dump = tasks.block_on(dump_tasks);
    return count_in(dump, "task \"yields\"\n  at ") == 1;
  });
  CHECK_MESSAGE(count_in(dump, yielded) == 1, dump);
  CHECK_MESSAGE(count_in(dump, "task \"computes\"\n  waits for a worker, in group \"back\"\n") == 1,
                dump);
}

TEST_CASE("a dump names the right group while groups come and go") {
  std::atomic<std::size_t> rounds{0};
  const auto keep_churning = [&](std::string name) -> task<> {
    this_task::set_name(name);
    for (const strand serial;; ++rounds) {
      const scheduling_group group({.name = name});
      co_await group.run(serial.run(sleep_for(20us)));
    }
  };
  runtime tasks({.workers = 2});
  for (const char* name : {"a", "b", "c"}) tasks.spawn(keep_churning(name));
  for (std::size_t seen = 0; seen < scaled(400) || rounds < scaled(400);) {
    std::istringstream lines(tasks.dump_tasks());
    std::string name;
    for (std::string line; std::getline(lines, line);) {
      if (line.starts_with("task ")) name = line.substr(5);
      if (count_in(line, "a timer") == 0) continue;
      REQUIRE_MESSAGE(line.ends_with(", in group " + name + ", on a strand"), lines.str());
      ++seen;
    }
    std::this_thread::yield();
  }
}

TEST_CASE("a name cannot forge a line of a dump, or drive a terminal") {
  const auto dump_as = [](std::string name) {
    this_task::set_name(name);
    return dump_tasks();
  };
  runtime tasks({.workers = 1});
  const auto second_line = [&](std::string name) {
    const std::string dump = tasks.block_on(dump_as, std::move(name));
    const std::size_t start = dump.find('\n') + 1;
    return dump.substr(start, dump.find('\n', start) - start);
  };
  CHECK(second_line("a\"\ntask \\") == R"(task "a\"\ntask \\")");
  CHECK(second_line(std::string("\x1B[2J\0\x7F", 6)) == R"(task "\u001b[2J\u0000\u007f")");
  CHECK(second_line("\xC2\x9B\xE2\x80\xA8") == R"(task "\u009b\u2028")");
  CHECK(second_line("é世😀") == "task \"é世😀\"");
  // A stray byte, an overlong form, a surrogate, a code point above U+10FFFF and a truncated one.
  CHECK(second_line("\xFF|\xC0\xA2|\xED\xA0\x80|\xF4\x90\x80\x80|\xE4\xB8") ==
        "task \"�|��|���|����|��\"");
  CHECK_THROWS_AS(static_cast<void>(dump_tasks()), usage_error);
}

TEST_CASE("the dump of a very deep tree is linear in its size") {
  const std::size_t depth = scaled(100'000);
  event bottom;
  runtime tasks({.workers = 1});
  tasks.spawn(nest(depth, bottom));
  CHECK(settled_dump(tasks, "waits for an event", depth + 1).size() < depth * 700);
}

TEST_CASE("dumps are safe while tasks come and go") {
  for (const std::size_t workers : worker_counts) {
    std::atomic<std::size_t> rounds{0};
    const auto keep_churning = [&]() -> task<> {
      for (;; ++rounds) co_await churn(3);
    };
    runtime tasks({.workers = workers});
    for (int count = 0; count < 4; ++count) tasks.spawn(keep_churning);
    std::size_t with_branches = 0;
    while (with_branches < scaled(400) || rounds < scaled(40)) {
      const std::string dump = tasks.dump_tasks();
      REQUIRE(std::stoul(dump) == count_in(dump, "unnamed task") + count_in(dump, "task \"churn"));
      with_branches += dump.find("branch") != std::string::npos ? 1 : 0;
      std::this_thread::yield();
    }
  }
}

TEST_CASE("a signal gets a dump while every worker is stuck") {
  blocker stuck;
  error_log errors;
  runtime tasks({.workers = 1, .on_error = errors.handler(), .stall_threshold = 0s});
  tasks.spawn(stuck.run("stuck"));
  block_until([&] { return stuck.holding == 1; });
  {
    const dump_on_signal hook(
        tasks, SIGUSR1, [](std::string_view dump) { throw std::runtime_error(std::string(dump)); });
    for (const std::size_t count : {1U, 2U}) {
      std::raise(SIGUSR1);
      block_until([&] { return errors.messages().size() == count; });
    }
    CHECK(errors.messages().back() == tasks.dump_tasks());
    for (const int bad : {SIGUSR1, SIGKILL, SIGSEGV, 0, -1, NSIG}) {
      CHECK_THROWS_AS(static_cast<void>(dump_on_signal(tasks, bad)), usage_error);
    }
  }
  CHECK((std::signal(SIGUSR1, SIG_DFL) == SIG_DFL));
  stuck.is_released = true;
}

TEST_CASE("each stall is reported once, with the task's name and place") {
  for (const std::size_t workers : worker_counts) {
    stall_log log;
    std::array<line_of, 2> lines;
    const auto hold_past_report = [&](const line_of& line) {
      block_until([&] { return !log.at(line).empty(); });
      std::this_thread::sleep_for(25ms);  // Five more times the threshold.
    };
    const auto stall_twice = [&]() -> task<> {
      this_task::set_name("slow\n");
      event is_set;
      is_set.set();
      // Until the await below has polled, its line counts as part of the previous stall. So wait
      // until that stall has been reported.
      block_until([&] { return !log.is_empty(); });
      co_await (lines[0].mark(), is_set.wait());
      hold_past_report(lines[0]);
      co_await (lines[1].mark(), is_set.wait());
      hold_past_report(lines[1]);
    };
    runtime(log.options(workers)).block_on(stall_twice);
    for (const line_of& line : lines) {
      std::vector<stall_report> reports = log.at(line);
      REQUIRE(reports.size() == 1);
      stall_report& report = reports.front();
      CHECK(report.task_name == "slow\n");
      CHECK(report.worker < workers);
      CHECK(report.held_for >= 5ms);
      report.worker = 7;
      report.held_for = 1500ms;
      CHECK(report.to_string() ==
            R"(task "slow\n" has held worker 7 for 1500 ms, after the co_await at )" +
                line.place());
    }
  }
}

TEST_CASE("a stall handler that blocks delays no timer of the stuck worker") {
  blocker stuck;
  blocker handler;
  std::atomic<bool> is_armed{false};
  runtime tasks({.workers = 1, .stall_threshold = 1ms, .on_stall = [&](const stall_report&) {
                   handler.hold();
                 }});
  const auto tick = [&]() -> task<> {
    is_armed = true;
    co_await sleep_for(100ms);
  };
  tasks.spawn(tick);
  block_until([&] { return is_armed.load(); });
  tasks.spawn(stuck.run("stuck"));
  block_until([&] { return handler.holding == 1; });
  block_until([&] { return tasks.metrics().workers[0].timers_fired == 1; });
  CHECK(handler.holding == 1);
  handler.is_released = true;
  stuck.is_released = true;
}

TEST_CASE("by default a stall and a signal's dump go to stderr, each in one write") {
  const child_end end = run_in_child([] {
    // stderr goes through a socket that the child reads, so that the child can wait for the text.
    // Each read returns one write.
    const int to_parent = dup(STDERR_FILENO);
    std::array<int, 2> ends{};
    if (socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends.data()) != 0) std::abort();
    if (dup2(ends[1], STDERR_FILENO) < 0) std::abort();
    const auto pass_on = [&] {
      std::array<char, 1024> text{};
      const ssize_t size = read(ends[0], text.data(), text.size());
      if (size <= 0 || write(to_parent, text.data(), static_cast<size_t>(size)) < 0) std::abort();
    };
    runtime tasks({.workers = 1, .stall_threshold = 1ms});
    const dump_on_signal hook(tasks, SIGUSR2);
    tasks.block_on([&] {
      pass_on();
      std::raise(SIGUSR2);
      pass_on();
    });
  });
  CHECK(end.succeeded());
  CHECK(end.said("forkline: unnamed task has held worker 0 for "));
  CHECK(end.said(" ms, before any co_await\nforkline: 1 task on 1 worker\n"));
}

TEST_CASE("after a stall, an idle runtime's threads stop waking up") {
  stall_log log;
  blocker stuck;
  runtime_options options = log.options(2);
  options.thread_name = "quiet";
  runtime tasks(options);
  const dump_on_signal hook(tasks, SIGUSR1);
  tasks.start_trace();
  tasks.spawn(stuck.run("stuck"));
  block_until([&] { return stuck.holding == 1 && !log.is_empty(); });
  stuck.is_released = true;
  block_until([] {
    const std::uint64_t before = context_switches_of("quiet");
    std::this_thread::sleep_for(100ms);  // Twenty times the threshold.
    return context_switches_of("quiet") == before;
  });
  CHECK(context_switches_of("quiet") > 0);
  CHECK_THROWS_AS(runtime({.stall_threshold = -1ms}), usage_error);
}
