#include "runtime/search/seed_search.hpp"

#include "runtime/base/standard_descriptors.hpp"
#include "runtime/base/thread.hpp"
#include "runtime/search/run.hpp"
#include "runtime/search/token.hpp"

#include <mutex>
#include <string>
#include <vector>

namespace forkline::detail {
namespace {

/// Hands out the seeds in order, and none that comes after one which has failed.
class seed_queue {
public:
  explicit seed_queue(seed_range seeds) noexcept : first_(seeds.first), end_(seeds.count) {}

  void try_seeds(const simulation_body& body) noexcept {
    std::unique_lock lock(mutex_);
    while (taken_ < end_) {
      const std::uint64_t index = taken_++;
      lock.unlock();
      run_observer unused;
      std::exception_ptr error = run_test(body, {.seed = first_ + index}, unused);
      lock.lock();
      if (!error || index >= end_) continue;
      end_ = index;
      failure_ = {first_ + index, std::move(error)};
    }
  }

  /// Call this once every thread has returned from try_seeds().
  [[nodiscard]] const std::optional<seed_failure>& failure() const noexcept { return failure_; }

private:
  const std::uint64_t first_;

  std::mutex mutex_;
  std::uint64_t taken_ = 0;
  std::uint64_t end_;
  std::optional<seed_failure> failure_;
};

}  // namespace

std::optional<seed_failure> first_failing_seed(seed_range seeds, std::size_t threads,
                                               const simulation_body& body) {
  seed_queue queue(seeds);
  std::vector<thread> helpers(std::min<std::uint64_t>(threads, seeds.count) - 1);
  try {
    for (thread& each : helpers) {
      each.start("fl-explore", usual_stack_bytes, [&] { queue.try_seeds(body); });
    }
  } catch (const std::exception&) {  // The threads that have started do all the work.
  }
  queue.try_seeds(body);
  for (thread& each : helpers) each.join();
  return queue.failure();
}

void check_search(const char* function, seed_range seeds) {
  refuse_on_worker(function);
  if (seeds.count == 0) throw usage_error("seed_range::count must be at least 1");
}

std::optional<seed_failure> search_seeds(seed_range seeds, const simulation_body& body) {
  check_search("find_failing_seed", seeds);
  const std::optional<run_plan> chosen = plan_from_environment();
  std::optional<seed_failure> failure;
  if (!chosen) {
    failure = first_failing_seed(seeds, 1, body);
  } else if (run_observer unused; std::exception_ptr error = run_test(body, *chosen, unused)) {
    failure = {chosen->seed, std::move(error)};
  }
  if (!failure) return failure;
  const std::string token = to_token(chosen.value_or(run_plan{.seed = failure->seed}));
  write_to_stderr("forkline: seed " + std::to_string(failure->seed) +
                  " fails (replay it with FORKLINE_SEED=" + token +
                  "): " + message_of(failure->error) + '\n');
  return failure;
}

}  // namespace forkline::detail
