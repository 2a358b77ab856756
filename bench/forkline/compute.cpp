// What a fork of plain functions costs.
#include <forkline/compute.hpp>
#include <forkline/fork_join.hpp>

#include <functional>
#include <utility>

#include "bench/common/recursions.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;

/// Always inlined, so the code is what a user gets who calls fork_join directly.
struct forks {
  template <class Left, class Right>
  [[gnu::always_inline]] static number sum(Left&& left, Right&& right) {
    const auto [first, second] =
        forkline::fork_join(std::forward<Left>(left), std::forward<Right>(right));
    return first + second;
  }

  template <std::size_t Most>
  [[gnu::always_inline]] static number sum_of(std::size_t count, auto term) {
    return forkline::fork_reduce(count, 0, term, std::plus<>());
  }

  [[gnu::always_inline]] static void all(auto... each) { forkline::fork_join(each...); }
};

using work = recursions<forks>;

task<number> computed(number (*function)(const arguments&), arguments given) {
  co_return co_await forkline::compute(function, given);
}

task<> multiply(block_product whole) { co_await forkline::compute(work::multiply, whole); }

void measure(const arguments& given, number (*function)(const arguments&)) {
  measure_task(given, computed(function, given));
}

}  // namespace

void run_compute_fib(const arguments& given) { measure(given, work::fib_of); }
void run_compute_skynet(const arguments& given) { measure(given, work::skynet_of); }
void run_compute_queens(const arguments& given) { measure(given, work::queens_of); }
void run_compute_deep_tree(const arguments& given) { measure(given, work::deep_tree_of); }
void run_compute_bushy_tree(const arguments& given) { measure(given, work::bushy_tree_of); }
void run_compute_slow_leaves(const arguments& given) { measure(given, work::slow_leaves_of); }

void run_matrix(const arguments& given) {
  matrix_job job(given[0]);
  measure_job(given, job, multiply(job.whole()));
}

}  // namespace bench
