// The fork/join workloads of bench/README.md on oneTBB.
#include <oneapi/tbb/blocked_range.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_invoke.h>
#include <oneapi/tbb/parallel_reduce.h>
#include <oneapi/tbb/task_arena.h>
#include <oneapi/tbb/task_group.h>
#include <oneapi/tbb/version.h>

#include <array>
#include <functional>
#include <numeric>

#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

using namespace bench;

namespace {

number fib(number n) {
  if (n < 2) return n;
  number left = 0;
  number right = 0;
  tbb::parallel_invoke([&] { left = fib(n - 1); }, [&] { right = fib(n - 2); });
  return left + right;
}

number skynet(number first, number leaves) {
  if (leaves < 10) return first;
  std::array<number, 10> sums;
  const auto child = [&](number i) { sums[i] = skynet(first + (i * (leaves / 10)), leaves / 10); };
  tbb::task_group children;
  for (number i = 0; i < 9; ++i) children.run([&child, i] { child(i); });
  child(9);
  children.wait();
  return std::accumulate(sums.begin(), sums.end(), number{0});
}

number queens(const board& above) {
  if (above.is_full()) return 1;
  std::array<int, board::largest> columns;
  std::size_t forks = 0;
  for (int column = 0; column < above.size; ++column) {
    if (above.allows(column)) columns[forks++] = column;
  }
  if (forks == 0) return 0;
  std::array<number, board::largest> counts;
  const auto child = [&](std::size_t i) { counts[i] = queens(above.with_queen(columns[i])); };
  tbb::task_group children;
  for (std::size_t i = 1; i < forks; ++i) children.run([&child, i] { child(i); });
  child(0);
  children.wait();
  return std::accumulate(counts.begin(), counts.begin() + forks, number{0});
}

template <class Term>
number reduce(number count, Term term) {
  const auto add = [term](const tbb::blocked_range<number>& range, number sum) {
    for (number index = range.begin(); index != range.end(); ++index) sum += term(index);
    return sum;
  };
  return tbb::parallel_reduce(tbb::blocked_range<number>(0, count), number{0}, add, std::plus<>());
}

/// The calling thread counts as one of the benchmark's threads.
template <auto Work>
void measure(const arguments& given) {
  const tbb::global_control limit(tbb::global_control::max_allowed_parallelism, given.threads);
  tbb::task_arena arena(static_cast<int>(given.threads));
  arena.execute([] { fib(20); });  // Starts the other threads.
  const stopwatch watch;
  watch.finish(arena.execute([&] { return Work(given[0]); }));
}

number skynet_of(number leaves) { return skynet(0, leaves); }
number queens_of(number side) { return queens(board(side)); }
number reduce_even(number count) { return reduce(count, even_term()); }
number reduce_skewed(number count) { return reduce(count, skewed_term{count}); }

void run_version(const arguments&) { report("version", TBB_runtime_version()); }

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {
                         {"version", run_version},
                         {"fib", measure<fib>},
                         {"skynet", measure<skynet_of>},
                         {"queens", measure<queens_of>},
                         {"reduce-even", measure<reduce_even>},
                         {"reduce-skewed", measure<reduce_skewed>},
                     });
}
