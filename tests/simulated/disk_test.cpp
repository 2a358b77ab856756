// What a simulated disk does in a crash, when it is full, and when it fails. The tests in
// tests/io/fs show that it otherwise behaves as the kernel does.
#include <forkline/explore.hpp>
#include <forkline/io/file.hpp>
#include <forkline/io/paths.hpp>
#include <forkline/io/send_file.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/io/unix_socket.hpp>
#include <forkline/shield.hpp>
#include <forkline/sleep.hpp>

#include <csignal>
#include <set>

#include "tests/io/support.hpp"

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

using outcomes = std::set<std::string>;
using disk_work = task<> (*)();

task<> must(task<result<>> call) { (co_await std::move(call)).value(); }

task<file> opened(std::string path, file_mode mode = file_mode::update) {
  co_return (co_await file::open(path, mode)).value();
}

task<> sync_path(std::string path) {
  file target = co_await opened(path, file_mode::read);
  (co_await target.sync()).value();
}

/// Yields all that is under `directory`, such as "d/ d/f=text ". A zero byte shows as '_'.
task<std::string> tree_of(std::string directory) {
  std::string text;
  const auto entries = co_await list_directory("/tmp/" + directory);
  for (const auto& [name, kind] : entries.value()) {
    const std::string path = directory + name;
    if (kind == path_kind::directory) {
      const std::string inside = co_await tree_of(path + '/');
      text.append(path).append("/ ").append(inside);
    } else {
      const result<std::string> bytes = co_await read_file("/tmp/" + path);
      text += path + '=' + bytes.value() + ' ';
    }
  }
  std::ranges::replace(text, '\0', '_');
  co_return text;
}

/// Starts with "old" safely in /tmp/f. Runs `work`, ends the process, and yields the tree.
task<std::string> tree_after(disk_work work, int signal) {
  const simulated::host host({.name = "a"});
  co_await host.spawn(must(replace_file("/tmp/f", "old")));
  future<void> working = host.spawn(work);
  co_await sleep_for(1s);
  if (working.is_done()) co_await working;  // It may have failed.
  signal != 0 ? host.send_signal(signal) : host.crash();
  host.restart();
  std::string tree = co_await host.spawn(tree_of(""));
  host.crash();
  host.restart();
  const std::string again = co_await host.spawn(tree_of(""));
  if (signal == 0) CHECK(again == tree);  // What has survived one crash is on the disk.
  co_return tree;
}

outcomes outcomes_of(disk_work work, std::uint64_t seeds = 20, int signal = 0) {
  outcomes seen;
  for (std::uint64_t seed = 0; seed != seeds; ++seed) {
    seen.insert(simulate(seed, tree_after(work, signal)));
  }
  return seen;
}

task<> write_twice() {
  file log = co_await opened("/tmp/f");
  (co_await log.write_all_at(2, "AB")).value();
  (co_await log.write_all_at(4, "C")).value();
}

task<> write_and_rename() {
  co_await must(write_file("/tmp/new", "x"));
  co_await must(rename_path("/tmp/new", "/tmp/f"));
}

simulated::disk_options with_errors(double rate) { return {.errors = rate}; }
simulated::disk_options with_capacity(std::size_t bytes) { return {.capacity = bytes}; }

}  // namespace

TEST_CASE("a crash keeps, loses, tears or reorders unsynced writes, and a kill loses none") {
  CHECK(outcomes_of(write_twice, 200) ==
        outcomes{"f=olABC ", "f=old ", "f=olAB ", "f=olA ", "f=old_C ", "f=oldBC ", "f=olAB_ "});
  CHECK(outcomes_of(write_twice, 20, SIGKILL) == outcomes{"f=olABC "});
  CHECK(outcomes_of(write_and_rename, 20, SIGKILL) == outcomes{"f=x "});
}

TEST_CASE("a rename without a sync can leave an empty file, and replace_file never does") {
  CHECK(outcomes_of(write_and_rename, 200) ==
        outcomes{"f=old ", "f=old new= ", "f=old new=x ", "f=old new=_ ", "f= ", "f=x ", "f=_ "});
  CHECK(outcomes_of([] { return must(replace_file("/tmp/f", "new")); }) == outcomes{"f=new "});
}

TEST_CASE("synced data and synced names survive, but syncing a file does not save its name") {
  CHECK(outcomes_of([]() -> task<> {
          co_await must(make_directories("/tmp/d/e"));
          co_await write_and_rename();
          co_await must(rename_path("/tmp/f", "/tmp/d/g"));
          co_await must(remove_path("/tmp/d/e"));
          for (const char* path : {"/tmp/d/g", "/tmp/d", "/tmp"}) co_await sync_path(path);
          co_await must(write_file("/tmp/h", "y"));
          co_await sync_path("/tmp/h");
        }) == outcomes{"d/ d/g=x ", "d/ d/g=x h=y "});
}

TEST_CASE("a crash can bring back a removed file, or what was cut off one") {
  CHECK(outcomes_of([] { return must(remove_path("/tmp/f")); }) == outcomes{"", "f=old "});
  CHECK(outcomes_of([] { return must(write_file("/tmp/f", "")); }) == outcomes{"f= ", "f=old "});
}

TEST_CASE("a sync covers only what was written before it began, and only once it has ended") {
  const outcomes overlapped = outcomes_of([]() -> task<> {
    file log = co_await opened("/tmp/f", file_mode::append);
    (co_await log.write_all("A")).value();
    auto syncing = spawn(log.sync());
    co_await sleep_for(1ms);
    (co_await log.write_all("B")).value();
    (co_await syncing).value();
  });
  CHECK(overlapped.contains("f=oldA "));
  for (const std::string& each : overlapped) CHECK(each.starts_with("f=oldA"));

  const outcomes interrupted = outcomes_of([]() -> task<> {
    co_await write_twice();
    file log = co_await opened("/tmp/f");
    co_await sleep_for(999ms);
    static_cast<void>(co_await log.sync());
  });
  CHECK(interrupted.contains("f=old "));
}

TEST_CASE("after a failed sync the data can be read, but no later sync saves it") {
  CHECK(outcomes_of([]() -> task<> {
          file log = co_await opened("/tmp/f", file_mode::append);
          file other = co_await opened("/tmp/f");
          (co_await log.write_all("A")).value();
          simulated::this_host().set_disk(with_errors(1));
          const result<> failed = co_await log.sync();
          simulated::this_host().set_disk(with_errors(0));
          (co_await log.write_all("B")).value();
          const result<> retried = co_await log.sync();
          const result<> told_too = co_await other.sync();
          const std::string visible = co_await tree_of("");
          CHECK(failed.error() == std::errc::io_error);
          CHECK(retried.has_value());
          CHECK(told_too.error() == std::errc::io_error);
          CHECK(visible == "f=oldAB ");
        }) == outcomes{"f=old_B "});
}

TEST_CASE("the cleanup code of a crashed host changes nothing") {
  static int cleanups = 0;
  static constexpr auto clean_up = [](file& log) -> task<> {
    static_cast<void>(co_await log.write_all("late"));
    static_cast<void>(co_await log.resize(1));
    static_cast<void>(co_await replace_file("/tmp/g", "late"));
    static_cast<void>(co_await remove_path("/tmp/f"));
  };
  CHECK(outcomes_of([]() -> task<> {
          file log = co_await opened("/tmp/f");
          try {
            co_await sleep_for(forever);
          } catch (const cancelled&) {
            ++cleanups;
          }
          co_await shield(clean_up(log));
        }) == outcomes{"f=old "});
  CHECK(cleanups != 0);
}

TEST_CASE("a full disk refuses only growth, and a removed file takes space until it is closed") {
  simulate(1, []() -> task<> {
    simulated::this_host().set_disk(with_capacity(5));
    file data = co_await opened("/tmp/f");
    const result<std::size_t> partial = co_await data.write("abcdefg");
    const result<> beyond = co_await data.write_all("fg");
    const result<> replaced = co_await replace_file("/tmp/f", "x");
    CHECK(partial.value() == 5);
    CHECK(beyond.error() == std::errc::no_space_on_device);
    CHECK(replaced.error() == std::errc::no_space_on_device);

    simulated::this_host().set_disk(with_capacity(0));
    (co_await data.write_all_at(1, "BC")).value();
    co_await must(data.resize(std::uint64_t{1} << 50));
    co_await must(data.resize(4));
    const std::string kept = co_await tree_of("");
    CHECK(kept == "f=aBCd ");

    simulated::this_host().set_disk(with_capacity(5));
    co_await must(remove_path("/tmp/f"));
    const result<> while_open = co_await write_file("/tmp/g", "12");
    CHECK(while_open.error() == std::errc::no_space_on_device);
    data.close();
    co_await must(write_file("/tmp/g", "12345"));
  });
}

TEST_CASE("every kind of call can fail with EIO, and then changes nothing") {
  simulate(1, []() -> task<> {
    co_await must(write_file("/tmp/f", "old"));
    file data = co_await opened("/tmp/f");
    simulated::this_host().set_disk(with_errors(1));
    std::vector<task<result<>>> calls;
    calls.push_back(data.resize(1));
    calls.push_back(write_file("/tmp/g", "x"));
    calls.push_back(rename_path("/tmp/f", "/tmp/g"));
    calls.push_back(remove_path("/tmp/f"));
    calls.push_back(remove_tree("/tmp"));
    calls.push_back(make_directories("/tmp/d/e"));
    calls.push_back(replace_file("/tmp/f", "new"));
    for (task<result<>>& call : calls) {
      const result<> done = co_await std::move(call);
      CHECK(done.error() == std::errc::io_error);
    }
    const result<> written = co_await data.write_all("x");
    const result<std::string> read = co_await read_file("/tmp/f");
    CHECK(written.error() == std::errc::io_error);
    CHECK(read.error() == std::errc::io_error);
    simulated::this_host().set_disk(with_errors(0));
    const std::string tree = co_await tree_of("");
    CHECK(tree == "f=old ");
  });
}

TEST_CASE("writes and syncs take their latency, and a file's time is that of its host") {
  simulate(1, []() -> task<> {
    simulated::host_options options{.name = "a", .clock_offset = 1h};
    options.disk = {.write_latency = 1s, .sync_latency = 1min};
    const simulated::host host(options);
    const time_point start = now();
    co_await host.spawn(must(write_file("f", "x")));
    co_await host.spawn(sync_path("/f"));
    CHECK(now() - start == 61s);
    const result<path_info> info = co_await host.spawn(path_status("f"));
    const result<path_info> elsewhere = co_await path_status("f");
    CHECK(info.value().modified == std::chrono::sys_days(2030y / 1 / 1) + 1h + 1s);
    CHECK(elsewhere.error() == std::errc::no_such_file_or_directory);
  });
}

TEST_CASE("the story tells what was written and what a crash has lost") {
  const auto failure = explore({.prints = false}, []() -> task<> {
    const std::string tree = co_await tree_after(write_twice, 0);
    if (tree != "f=olABC ") throw std::runtime_error("lost");
  });
  REQUIRE(failure);
  INFO(failure->full_story);
  CHECK(failure->faults == 1);
  CHECK(mentions(failure->full_story, "writes 2 bytes to \"/tmp/f\""));
  CHECK(mentions(failure->story, "loses 3 unsynced bytes of \"/tmp/f\""));
}

TEST_CASE("a real file is refused in a simulation, and stays as it was") {
  const scratch_directory scratch;
  runtime workers({.workers = 1});
  workers.block_on(must(write_file(scratch / "f", "old")));
  const auto use = [](file& real, int call) -> task<> {
    if (call == 0) static_cast<void>(co_await real.size());
    if (call == 1) static_cast<void>(co_await real.resize(0));
    auto ends = unix_stream::pair().value();
    if (call == 2) static_cast<void>(co_await send_file(ends.first, real));
  };
  for (const int call : {0, 1, 2}) {
    file real = workers.block_on(opened(scratch / "f"));
    CHECK_THROWS_WITH_AS(simulate(1, use(real, call)),
                         doctest::Contains("made outside the simulation"), usage_error);
  }
  CHECK(workers.block_on(read_file(scratch / "f")).value() == "old");
}
