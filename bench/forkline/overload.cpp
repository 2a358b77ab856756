// How many requests an overloaded service answers in time, with and without a concurrency limiter.
#include <forkline/concurrency_limiter.hpp>
#include <forkline/propagate.hpp>
#include <forkline/scope.hpp>
#include <forkline/sleep.hpp>
#include <forkline/this_task.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <atomic>
#include <random>
#include <thread>

#include "bench/common/slice.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::or_end;
using forkline::scope;
using forkline::task;
using seconds = std::chrono::duration<double>;

constexpr number slice_us = 100;

/// The counts publish nothing, so they are relaxed.
struct service {
  service(const arguments& given, bool limited)
      : slices_each(std::max<number>(given[0] / slice_us, 1)),
        limit(given[1]),
        is_limited(limited) {}

  task<> compute() {
    for (number count = 0; count < slices_each; ++count) {
      work.run();
      slices.fetch_add(1, std::memory_order_relaxed);
      co_await or_end(forkline::yield());
    }
  }

  task<> request(clock::time_point sent) {
    const clock::time_point due = sent + limit;
    forkline::result<> answer;
    if (is_limited) {
      answer = co_await or_end(forkline::timeout(due, limiter.run(compute())));
    } else {
      answer = co_await or_end(forkline::timeout(due, compute()));
    }
    if (answer && clock::now() <= due) answers.fetch_add(1, std::memory_order_relaxed);
  }

  const slice work{slice_us};
  const number slices_each;
  const std::chrono::milliseconds limit;
  const bool is_limited;
  forkline::concurrency_limiter limiter;
  std::atomic<number> slices{0};
  std::atomic<number> answers{0};
};

/// It comes straight back, whether it was answered, refused or timed out.
task<> client(service& server) {
  while (!forkline::this_task::is_cancelled()) co_await or_end(server.request(clock::now()));
}

task<> start_clients(scope& all, service& server, number count) {
  for (number each = 0; each < count; ++each) all.spawn(client(server));
  co_return;
}

/// A request's time counts from when it was due to be sent, so a late sender does not lower the
/// load.
task<> send_at_random(scope& all, service& server, double per_second) {
  std::mt19937_64 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): every run has the same load.
  std::exponential_distribution<double> gap(per_second);
  for (clock::time_point due = clock::now(); !forkline::this_task::is_cancelled();) {
    if (due > clock::now()) co_await or_end(forkline::sleep_until(due));
    all.spawn(server.request(due));
    due += std::chrono::duration_cast<clock::duration>(seconds(gap(random)));
  }
}

/// Runs `load` in a scope for `window`, and returns how fast `counter` rose in each second.
template <class F>
double rate_under(const arguments& given, F load, clock::duration window,
                  const std::atomic<number>& counter) {
  forkline::runtime runtime = new_runtime(given);
  const auto start = clock::now();
  runtime.spawn(forkline::with_scope(load));
  std::this_thread::sleep_for(window);
  return static_cast<double>(counter.load(std::memory_order_relaxed)) /
         seconds(clock::now() - start).count();
}

/// `load(all, server, peak)` starts the requests. `peak` is the rate with one client for each
/// worker.
template <class F>
void overload(const arguments& given, F load) {
  const std::chrono::microseconds window(given[4] * 1000);
  service calm(given, false);
  const auto few = [&](scope& all) { return start_clients(all, calm, given.threads); };
  const double slices_per_second = std::max(1.0, rate_under(given, few, window / 5, calm.slices));
  const double peak = slices_per_second / static_cast<double>(calm.slices_each);

  service busy(given, given[3] != 0);
  const auto many = [&](scope& all) { return load(all, busy, peak); };
  report_ratio("share", rate_under(given, many, window, busy.answers) / peak);
  const forkline::concurrency_limiter_metrics seen = busy.limiter.metrics();
  report("limit", seen.limit);
  report("admitted", seen.admitted);
  report("unanswered", seen.unanswered);
  report("refused", seen.refused);
  report("answer", seen.running + seen.waiting);  // It is 0 unless the limiter has lost a place.
}

}  // namespace

void run_overload_closed(const arguments& given) {
  overload(given, [&](scope& all, service& server, double) {
    return start_clients(all, server, given[2]);
  });
}

void run_overload_open(const arguments& given) {
  overload(given, [&](scope& all, service& server, double peak) {
    return send_at_random(all, server, peak * static_cast<double>(given[2]));
  });
}

}  // namespace bench
