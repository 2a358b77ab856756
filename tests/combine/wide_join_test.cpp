#include <forkline/latch.hpp>
#include <forkline/spawn.hpp>
#include <forkline/task_dump.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <cstddef>
#include <map>
#include <numeric>
#include <ranges>
#include <stdexcept>
#include <string>
#include <vector>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t group_size = detail::branch_group::max_size;

task<const detail::context*> wait_for_all(latch& everyone) {
  everyone.count_down();
  co_await everyone.wait();
  co_return detail::this_worker().current;
}

TASK_CASE("at most sixteen branches of a when_all share a lock and a count") {
  for (const std::size_t width : {16, 17, 32, 33, 4096}) {
    latch everyone(width);
    std::vector<task<const detail::context*>> branches(width);
    for (auto& each : branches) each = wait_for_all(everyone);
    const auto contexts = co_await when_all(std::move(branches));
    std::map<const detail::context*, std::size_t> sharers;
    for (const detail::context* each : contexts) ++sharers[each];
    CHECK(sharers.size() == (width + group_size - 1) / group_size);
    CHECK(std::ranges::max(sharers | std::views::values) == group_size);
  }
}

task<std::size_t> pass_on(std::size_t value, std::size_t suspends_every) {
  if (value % suspends_every == suspends_every - 1) co_await yield();
  co_return value;
}

TASK_CASE("a wide when_all yields each value in its place, whichever branches suspend") {
  const detail::context* const outer = detail::this_worker().current;
  for (const std::size_t width : {17, 31, 48, 1000}) {
    for (const std::size_t suspends_every : {1, 3, 16, 17, 2000}) {
      std::vector<task<std::size_t>> branches(width);
      for (std::size_t index = 0; index < width; ++index) {
        branches[index] = pass_on(index, suspends_every);
      }
      const std::vector<std::size_t> values = co_await when_all(std::move(branches));
      std::vector<std::size_t> expected(width);
      std::iota(expected.begin(), expected.end(), 0);
      CHECK(values == expected);
      CHECK(detail::this_worker().current == outer);
    }
  }
}

task<> throw_or_sleep(bool throws) {
  if (throws) throw std::runtime_error("thrown");
  co_await sleep_for(forever);
}

TASK_CASE("an exception or a timeout reaches every group of a wide when_all") {
  for (const std::size_t thrower : {0, 15, 16, 500, 999}) {
    std::vector<task<>> branches(1000);
    for (std::size_t index = 0; index < 1000; ++index) {
      branches[index] = throw_or_sleep(index == thrower);
    }
    const std::string message = co_await thrown_by(when_all(std::move(branches)));
    CHECK(message == "thrown");
  }
  std::vector<decltype(sleep_for(forever))> sleeps;
  sleeps.reserve(1000);
  for (int index = 0; index < 1000; ++index) sleeps.push_back(sleep_for(forever));
  const auto ended = co_await timeout(2ms, when_all(std::move(sleeps)));
  CHECK(ended.error() == errc::timed_out);
  CHECK(detail::this_worker().current->nearest_scope->cancelled_contexts == 0);
}

std::size_t count_in(const std::string& text, const char* part) {
  std::size_t count = 0;
  for (std::size_t at = text.find(part); at != std::string::npos; at = text.find(part, at + 1)) {
    ++count;
  }
  return count;
}

ONE_WORKER_CASE("a dump shows the branches of a wide when_all side by side") {
  std::vector<task<>> branches(40);
  for (task<>& each : branches) each = throw_or_sleep(false);
  auto sleepers = spawn(when_all(std::move(branches)));
  std::string dump;
  while (count_in(dump, "waits for a timer") < 40) {
    co_await sleep_for(1ms);
    dump = dump_tasks();
  }
  CHECK(count_in(dump, "branch\n") == 40);
  CHECK(count_in(dump, "\n  branch\n") == 40);
  sleepers.cancel();
}

}  // namespace
}  // namespace forkline::testing
