// The fork/join workloads of bench/README.md on oneTBB.
#include <oneapi/tbb/blocked_range.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_invoke.h>
#include <oneapi/tbb/parallel_reduce.h>
#include <oneapi/tbb/parallel_scan.h>
#include <oneapi/tbb/parallel_sort.h>
#include <oneapi/tbb/task_arena.h>
#include <oneapi/tbb/task_group.h>
#include <oneapi/tbb/version.h>

#include <array>
#include <functional>
#include <numeric>

#include "bench/common/program.hpp"
#include "bench/common/recursions.hpp"
#include "bench/common/sequences.hpp"
#include "bench/common/work.hpp"

using namespace bench;

namespace {

struct forks {
  static number sum(auto left, auto right) {
    number first = 0;
    number second = 0;
    tbb::parallel_invoke([&] { first = left(); }, [&] { second = right(); });
    return first + second;
  }

  template <std::size_t Most>
  static number sum_of(std::size_t count, auto term) {
    std::array<number, Most> sums;
    const auto child = [&](std::size_t i) { sums[i] = term(i); };
    tbb::task_group children;
    for (std::size_t i = 1; i < count; ++i) children.run([&child, i] { child(i); });
    child(0);
    children.wait();
    return std::accumulate(sums.begin(), sums.begin() + count, number{0});
  }

  static void all(auto... each) { tbb::parallel_invoke(each...); }
};

using work = recursions<forks>;

template <class Term>
number reduce(number first, number last, Term term) {
  const auto add = [term](const tbb::blocked_range<number>& range, number sum) {
    for (number index = range.begin(); index != range.end(); ++index) sum += term(index);
    return sum;
  };
  return tbb::parallel_reduce(tbb::blocked_range<number>(first, last), number{0}, add,
                              std::plus<>());
}

number reduce_even(const arguments& given) { return reduce(0, given[0], even_term()); }
number reduce_skewed(const arguments& given) { return reduce(0, given[0], skewed_term{given[0]}); }

number reduce_array(const arguments& given) {
  const stored_term terms(given[0]);
  number sum = 0;
  for (number round = 0; round < given[1]; ++round) sum += reduce(0, given[0], terms.reader());
  return sum;
}

number reduce_short(const arguments& given) {
  const number length = given[1];
  number sum = 0;
  for (number loop = 0; loop < given[0]; ++loop) {
    sum += reduce(loop * length, (loop + 1) * length, even_term());
  }
  return sum;
}

void scan(scan_job& job) {
  using range = tbb::blocked_range<std::size_t>;
  const auto add = [input = job.input.data(), output = job.output.data()](
                       const range& part, number sum, bool is_final) {
    if (!is_final) return std::accumulate(input + part.begin(), input + part.end(), sum);
    std::inclusive_scan(input + part.begin(), input + part.end(), output + part.begin(),
                        std::plus<>(), sum);
    return output[part.end() - 1];
  };
  tbb::parallel_scan(range(0, job.input.size()), number{0}, add, std::plus<>());
}

/// The calling thread counts as one of the benchmark's threads.
void report_time(const arguments& given, const std::function<void()>& timed) {
  const tbb::global_control limit(tbb::global_control::max_allowed_parallelism, given.threads);
  // The same as a computation has in forkline. The deep tree needs it.
  const tbb::global_control stack(tbb::global_control::thread_stack_size, std::size_t{8} << 20);
  tbb::task_arena arena(static_cast<int>(given.threads));
  arena.execute([] { work::fib(20); });  // Starts the other threads.
  const stopwatch watch;
  arena.execute(timed);
  watch.stop();
}

template <auto Work>
void measure(const arguments& given) {
  number answer = 0;
  report_time(given, [&] { answer = Work(given); });
  report("answer", answer);
}

template <auto KeyAt>
void run_sort(const arguments& given) {
  sort_job job(given[0], KeyAt);
  report_time(given, [&] { tbb::parallel_sort(job.keys()); });
  report("answer", job.answer());
}

void run_scan(const arguments& given) {
  scan_job job(given[0]);
  report_time(given, [&] {
    for (number round = 0; round < given[1]; ++round) scan(job);
  });
  report("answer", job.answer());
}

void run_matrix(const arguments& given) {
  matrix_job job(given[0]);
  report_time(given, [&] { work::multiply(job.whole()); });
  report("answer", job.answer());
}

void run_version(const arguments&) { report("version", TBB_runtime_version()); }

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {
                         {"version", run_version},
                         {"fib", measure<work::fib_of>},
                         {"skynet", measure<work::skynet_of>},
                         {"queens", measure<work::queens_of>},
                         {"deep-tree", measure<work::deep_tree_of>},
                         {"bushy-tree", measure<work::bushy_tree_of>},
                         {"slow-leaves", measure<work::slow_leaves_of>},
                         {"reduce-even", measure<reduce_even>},
                         {"reduce-skewed", measure<reduce_skewed>},
                         {"reduce-array", measure<reduce_array>},
                         {"reduce-short", measure<reduce_short>},
                         {"sort", run_sort<random_key>},
                         {"sort-few", run_sort<one_of_few_keys>},
                         {"sort-strings", run_sort<string_key>},
                         {"scan", run_scan},
                         {"matrix", run_matrix},
                     });
}
