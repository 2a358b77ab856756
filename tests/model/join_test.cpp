#include "tests/model/check.hpp"

#include <forkline/runtime.hpp>
#include <forkline/sleep.hpp>
#include <forkline/this_task.hpp>
#include <forkline/when_all.hpp>

#include <algorithm>
#include <array>
#include <numeric>
#include <span>
#include <vector>

namespace forkline {
namespace {

using model::access;
using model::require;

using visitor = task<int> (*)(int&);

/// Visits each cell in a branch of its own, through both fixed joins and range joins, and sums the
/// results.
task<int> visit_all(std::span<int> cells, visitor visit) {
  if (cells.size() == 1) co_return co_await visit(cells.front());
  if (model::choose(3) != 0) {
    const std::size_t cut = 1 + model::choose(cells.size() - 1);
    const auto [left, right] =
        co_await when_all(visit_all(cells.first(cut), visit), visit_all(cells.subspan(cut), visit));
    co_return left + right;
  }
  std::vector<task<int>> branches;
  for (int& cell : cells) branches.push_back(visit(cell));
  const std::vector<int> values = co_await when_all(std::move(branches));
  co_return std::accumulate(values.begin(), values.end(), 0);
}

task<int> count_visit(int& cell) {
  model::dawdle(4);
  if (model::choose(4) == 0) co_await yield();
  co_return ++cell;
}

void join_values() {
  if (model::choose(2) == 0) model::freeze_time();  // Otherwise the monitor preempts tasks.
  runtime tasks({.workers = 2 + model::choose(2)});
  for (int round = 0; round < 4; ++round) {
    std::array<int, 6> cells{};
    require(tasks.block_on(visit_all(cells, count_visit)) == std::ssize(cells));
    require(std::ranges::count(cells, 1) == std::ssize(cells));
  }
}

TEST_CASE("join: each branch runs once, and the parent sees what all of them wrote") {
  model::check(500, join_values);
  model::check_catches(join_values, {{"join::arrive(", access::update}});
}

/// The join has three groups, and its subranges do not end where the groups do.
constexpr std::size_t wide = (2 * detail::branch_group::max_size) + 3;

template <std::size_t N>
task<> visit_range(std::array<int, N>& cells, visitor visit) {
  std::vector<task<int>> branches;
  branches.reserve(N);
  for (int& cell : cells) branches.push_back(visit(cell));
  co_await when_all(std::move(branches));
}

void wide_join_values() {
  model::freeze_time();
  runtime tasks({.workers = 2 + model::choose(2)});
  std::array<int, wide> cells{};
  tasks.block_on(visit_range(cells, count_visit));
  require(std::ranges::count(cells, 1) == std::ssize(cells));
}

TEST_CASE("join: the groups of a wide join pass on what their branches wrote") {
  model::check(300, wide_join_values);
  model::check_catches(wide_join_values, {{"join::arrive(", access::update}});
}

struct planted_fault {};
constexpr int faulty = -1;

task<int> throw_or_sleep(int& cell) {
  model::dawdle(4);
  if (cell == faulty) throw planted_fault();
  co_await sleep_for(std::chrono::hours(1));
  co_return 0;
}

/// The sleeping branches link their contexts upwards while the cancellation is on its way down.
void join_failure() {
  model::freeze_time();
  runtime tasks({.workers = 2 + model::choose(2)});
  for (int round = 0; round < 4; ++round) {
    std::array<int, 5> cells{};
    cells[model::choose(cells.size())] = faulty;
    try {
      tasks.block_on(visit_all(cells, throw_or_sleep));
      require(false);
    } catch (const planted_fault&) {
    }
  }
}

TEST_CASE("join: a branch that throws cancels every other, wherever it has got to") {
  model::check(500, join_failure);
  model::check_catches(join_failure, {{"spin_lock::unlock(", access::store}});
}

void wide_join_failure() {
  model::freeze_time();
  runtime tasks({.workers = 2 + model::choose(2)});
  std::array<int, wide> cells{};
  cells[model::choose(cells.size())] = faulty;
  try {
    tasks.block_on(visit_range(cells, throw_or_sleep));
    require(false);
  } catch (const planted_fault&) {
  }
}

TEST_CASE("join: a branch that throws cancels the other groups of a wide join") {
  model::check(300, wide_join_failure);
  model::check_catches(wide_join_failure, {{"spin_lock::unlock(", access::store}});
}

}  // namespace
}  // namespace forkline
