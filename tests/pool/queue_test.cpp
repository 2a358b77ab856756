// A pool's queue, without a pool.
#include "runtime/pool/pool_queue.hpp"

#include "tests/support/runtime.hpp"

#include <cstdlib>
#include <vector>

using namespace forkline::detail;

namespace {

/// The tests own these, and so release every job_ptr that the queue returns.
struct inert_job final : pool_job {
  std::exception_ptr invoke(const std::stop_token&) noexcept override { std::abort(); }
  void complete(const error_sink&) noexcept override { std::abort(); }
  void complete_unstarted(std::exception_ptr, const error_sink&) noexcept override { std::abort(); }
  void* recycle() noexcept override { std::abort(); }
  future_core& state() noexcept override { std::abort(); }
};

/// In an optimised build, a search past the priorities that have only the other kind of job would
/// take over 10^10 steps, so the watchdog would end the test.
constexpr int many = static_cast<int>(forkline::testing::scaled(300'000));

class filled_queue {
public:
  /// Adds a job for each of `many` priorities from `first` up.
  void add(int first, job_place place) {
    for (int priority = first; priority < first + many; ++priority) {
      inert_job& job = jobs_[used_++];
      job.priority = priority;
      job_ptr fresh(&job);
      queue.push(fresh, place);
    }
  }

  pool_queue queue{false};

private:
  std::vector<inert_job> jobs_ = std::vector<inert_job>(std::size_t{2} * many);
  std::size_t used_ = 0;
};

/// Returns how many of `many` calls of `take` gave the priorities `first`, `first + step`, ...
template <class F>
int count_in_order(int first, int step, F take) {
  int count = 0;
  for (int index = 0; index < many; ++index) {
    if (take().release()->priority == first + (index * step)) ++count;
  }
  return count;
}

}  // namespace

TEST_CASE("taking queued jobs does not search the priorities of jobs that wait for room") {
  filled_queue jobs;
  jobs.add(-10, job_place::queued);
  jobs.add(many, job_place::waiting_for_room);
  CHECK(count_in_order(many - 11, -1, [&] { return jobs.queue.pop(); }) == many);
  CHECK(count_in_order((2 * many) - 1, -1, [&] { return jobs.queue.pop_waiting(); }) == many);
  CHECK(!jobs.queue.has_waiting());
}

TEST_CASE("discarding and admitting jobs do not search the priorities of the other kind") {
  filled_queue jobs;
  jobs.add(many, job_place::queued);
  jobs.add(-10, job_place::waiting_for_room);
  SUBCASE("discarding") {
    CHECK(count_in_order(many, 1, [&] { return jobs.queue.pop_oldest_of_lowest(); }) == many);
  }
  SUBCASE("admitting") {
    const auto admit_and_take = [&] {
      jobs.queue.admit_waiting();
      return jobs.queue.pop_oldest_of_lowest();
    };
    CHECK(count_in_order(many - 11, -1, admit_and_take) == many);
  }
}
