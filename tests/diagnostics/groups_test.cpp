// Scheduling groups in metrics and traces.
#include "tests/support/runtime.hpp"

#include <forkline/metrics.hpp>
#include <forkline/pinned.hpp>
#include <forkline/scheduling_group.hpp>
#include <forkline/scope.hpp>

#include <algorithm>
#include <optional>
#include <sstream>

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

bool has_line(const std::string& text, const std::string& line) {
  return text.find('\n' + line + '\n') != std::string::npos;
}

task<> hold_worker(std::chrono::milliseconds span) {
  std::this_thread::sleep_for(span);
  co_return;
}

task<> run_as(std::string name, int slices) {
  this_task::set_name(name);
  for (int count = 1; count < slices; ++count) co_await yield();
}

/// Returns the group of each of the task's slices, as the JSON has it, or "" for one with no group.
std::vector<std::string> groups_of(const std::string& task_name, const std::string& trace) {
  constexpr std::string_view key = R"("group":")";
  std::vector<std::string> groups;
  std::istringstream lines(trace);
  for (std::string line; std::getline(lines, line);) {
    if (line.find(R"("name":")" + task_name + '"') == std::string::npos) continue;
    const std::size_t at = line.find(key);
    const std::string rest = at != std::string::npos ? line.substr(at + key.size()) : "";
    groups.push_back(rest.substr(0, rest.find('"')));
  }
  return groups;
}

}  // namespace

TEST_CASE("a program that makes no group has only the default one, and no lines for groups") {
  const runtime_metrics figures = runtime({.workers = 1}).metrics();
  REQUIRE(figures.groups.size() == 1);
  CHECK(figures.groups[0].name == "default");
  CHECK(figures.groups[0].shares == scheduling_group::default_shares);
  CHECK(to_prometheus(figures).find("group") == std::string::npos);
}

TEST_CASE("a group's time is added up over the workers of one runtime, and starts at zero") {
  std::optional<scheduling_group> group(std::in_place, scheduling_group_options{"first", 100});
  runtime tasks({.workers = 2});
  const runtime other({.workers = 1});
  const time_point start = now();
  for (const std::size_t worker : {0U, 1U}) {
    tasks.block_on(group->run(pinned_to(worker, hold_worker(10ms))));
  }
  block_until([&] { return tasks.metrics().groups.at(1).busy_time >= 20ms; });
  group->set_shares(7);
  const group_metrics first = tasks.metrics().groups.at(1);
  CHECK(first.name == "first");
  CHECK(first.shares == 7);
  CHECK(first.busy_time <= 2 * (now() - start));
  CHECK(other.metrics().groups.at(1).busy_time == 0s);

  group.reset();
  CHECK(tasks.metrics().groups.size() == 1);
  group.emplace(scheduling_group_options{.name = "second"});  // It has the index of the first.
  CHECK(tasks.metrics().groups.at(1).name == "second");
  CHECK(tasks.metrics().groups.at(1).busy_time == 0s);
  tasks.block_on(hold_worker(10ms));
  block_until([&] { return tasks.metrics().groups[0].busy_time >= 10ms; });
}

TEST_CASE("each group counts its own queued tasks") {
  const scheduling_group busy({.name = "busy"});
  const scheduling_group idle({.name = "idle"});
  runtime tasks({.workers = 1});
  const auto queue_some = [&](scope& children) {
    for (int count = 0; count < 3; ++count) children.spawn([] {});
    tasks.spawn([] {});
    return metrics();
  };
  const runtime_metrics figures = tasks.block_on(busy.run(with_scope(queue_some)));
  REQUIRE(figures.groups.size() == 3);
  CHECK(figures.groups[0].queued_tasks == 1);
  CHECK(figures.groups[1].queued_tasks == 3);
  CHECK(figures.groups[2].queued_tasks == 0);
}

TEST_CASE("Prometheus text has a distinct label for each group, whatever its name") {
  runtime_metrics figures;
  figures.groups = {{.name = "default", .shares = 1000},
                    {.name = "a\"\n\xFF", .shares = 5, .busy_time = 1500ms, .queued_tasks = 2},
                    {.name = "default#2", .shares = 6},
                    {.name = "default", .shares = 7}};
  figures.groups.resize(1024, {.name = "same"});
  const std::string text = to_prometheus(figures);
  for (const std::string line : {
           "# TYPE forkline_group_shares gauge",
           R"(forkline_group_shares{group="default"} 1000)",
           R"(forkline_group_shares{group="default#2"} 6)",
           R"(forkline_group_shares{group="default#3"} 7)",
           R"(forkline_group_shares{group="same#1020"} 0)",
           "# TYPE forkline_group_busy_seconds_total counter",
           R"(forkline_group_busy_seconds_total{group="a\"\n�"} 1.5)",
           R"(forkline_group_queue_depth{group="a\"\n�"} 2)",
       }) {
    CHECK_MESSAGE(has_line(text, line), line);
  }
}

TEST_CASE("a trace shows each slice's group, even one that is gone and whose index was reused") {
  using names = std::vector<std::string>;
  runtime tasks({.workers = 1});
  const auto run_in_new_group = [&](std::string group_name, std::string task_name) {
    const scheduling_group group({.name = std::move(group_name)});
    tasks.block_on(group.run(run_as(std::move(task_name), 2)));
  };
  tasks.start_trace();
  run_in_new_group("first", "one");
  run_in_new_group(std::string(51, 'n').append("é"), "two");
  tasks.block_on(run_as("three", 1));
  const std::string trace = tasks.stop_trace();

  // A preemption would repeat an entry. A task's last slice is the one after it has left the group.
  const auto stages_of = [&](const std::string& task_name) {
    names groups = groups_of(task_name, trace);
    groups.erase(std::unique(groups.begin(), groups.end()), groups.end());
    return groups;
  };
  CHECK(stages_of("one") == names{"first", ""});
  CHECK(stages_of("two") == names{std::string(51, 'n'), ""});
  CHECK(stages_of("three") == names{""});
}

TEST_CASE("a trace that has overwritten its oldest events still has the group of each slice") {
  const scheduling_group group({.name = "kept"});
  runtime tasks({.workers = 1});
  const auto record = [&](std::size_t bytes) -> task<std::string> {
    tasks.start_trace(bytes);
    co_await run_as("looping", 200);
    co_return tasks.stop_trace();
  };
  // Each size cuts the oldest slice at another of its events.
  for (const std::size_t bytes : {8000U, 8160U, 8320U}) {
    const std::vector groups = groups_of("looping", tasks.block_on(group.run(record(bytes))));
    CHECK(groups.size() >= 10);
    CHECK(groups == std::vector<std::string>(groups.size(), "kept"));
  }
}
