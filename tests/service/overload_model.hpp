// A service under load, in simulated time. Its processors are a semaphore, which each request holds
// for one slice at a time, so requests that run together slow each other down.
#pragma once

#include <forkline/concurrency_limiter.hpp>
#include <forkline/propagate.hpp>
#include <forkline/scope.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/simulate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/timeout.hpp>

#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <random>

namespace forkline::testing {

enum class clients : std::uint8_t {
  closed,  // Each sends its next request as soon as the last has ended, however it ended.
  open,    // Requests come at random times, whatever became of the earlier ones.
};

struct overload {
  clients kind = clients::closed;
  /// Open: the arrival rate over the peak rate. Closed: the number of clients over the most that
  /// could all be answered in time.
  double load = 2;
  duration work = std::chrono::milliseconds(10);
  duration limit = std::chrono::milliseconds(300);
  std::size_t cores = 2;
  bool work_varies = false;    // If set, `work` is the mean of an exponential distribution.
  bool knows_deadline = true;  // If not, a late request runs to its end, as for a remote client.
  bool has_limiter = true;
  duration request_cost = {};  // Processor time for each request, even one that is refused.
  double earlier_work = 1;     // If not 1, an unmeasured period comes first, with this much work.
  std::size_t peak_answers = 400;  // The measurement lasts as long as this many take at best.
  std::size_t prompt_refusals = concurrency_limiter_options().prompt_refusals;
  std::uint64_t seed = 1;
};

class overloaded_service {
public:
  explicit overloaded_service(const overload& plan)
      : plan_(plan),
        processors_(plan.cores),
        limiter_({.prompt_refusals = plan.prompt_refusals}),
        random_(plan.seed) {}

  /// Returns the rate of answers in time over the peak rate. The limiter's first steps count too.
  task<double> measure() {
    const duration window = plan_.work * plan_.peak_answers / plan_.cores;
    start_ = now() + (plan_.earlier_work != 1 ? window * plan_.earlier_work : duration());
    // A timeout around all the requests would give each of them a deadline.
    co_await with_scope([&](scope& all) -> task<> {
      all.spawn(send_requests(all));
      co_await sleep_until(start_ + window);
      all.cancel();
    });
    co_return static_cast<double>(answers_) / static_cast<double>(plan_.peak_answers);
  }

  [[nodiscard]] concurrency_limiter_metrics metrics() const { return limiter_.metrics(); }

private:
  double exponential() { return -std::log((static_cast<double>(random_()) + 1) / 0x1p32); }

  [[nodiscard]] duration mean_work() const {
    return now() < start_ ? plan_.work * plan_.earlier_work : plan_.work;
  }

  task<> compute(duration total, int slices) {
    for (int slice = 0; slice < slices; ++slice) {
      const semaphore::permit core = co_await or_end(processors_.scoped_acquire());
      co_await or_end(sleep_for(total / slices));
    }
  }

  task<result<>> serve() {
    if (plan_.request_cost > duration()) co_await or_end(compute(plan_.request_cost, 1));
    const auto work = [this] {
      return compute(mean_work() * (plan_.work_varies ? exponential() : 1), 4);
    };
    if (plan_.has_limiter) co_return co_await or_end(limiter_.run(work));
    co_await or_end(work());
    co_return {};
  }

  task<> request() {
    const time_point due = now() + plan_.limit;
    const time_point told = plan_.knows_deadline ? due : time_point::max();
    const result<> answer = co_await or_end(timeout(told, serve()));
    if (answer && now() <= due && now() >= start_) ++answers_;
  }

  task<> client() {
    while (true) co_await or_end(request());
  }

  task<> send_requests(scope& all) {
    const double offered = plan_.load * static_cast<double>(plan_.cores);
    if (plan_.kind == clients::closed) {
      const double count = offered * static_cast<double>(plan_.limit.nanoseconds()) /
                           static_cast<double>(plan_.work.nanoseconds());
      for (long each = std::lround(count); each > 0; --each) all.spawn(client());
      co_return;
    }
    while (true) {
      all.spawn(request());
      co_await or_end(sleep_for(mean_work() * (exponential() / offered)));
    }
  }

  overload plan_;
  semaphore processors_;
  concurrency_limiter limiter_;
  std::mt19937 random_;
  time_point start_;
  std::size_t answers_ = 0;
};

inline double share_of_peak(const overload& plan) {
  overloaded_service service(plan);
  return simulate(plan.seed, service.measure());
}

}  // namespace forkline::testing
