// The parallel sort and scan.
#include <forkline/parallel_scan.hpp>
#include <forkline/parallel_sort.hpp>

#include <functional>

#include "bench/common/sequences.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;

template <class Key>
task<> sort(std::vector<Key>& keys) {
  co_await forkline::parallel_sort(keys);
}

template <class Key>
void measure_sort(const arguments& given, Key (*key_at)(number)) {
  sort_job job(given[0], key_at);
  measure_job(given, job, sort(job.keys()));
}

task<> scan(scan_job& job, number rounds) {
  for (number round = 0; round < rounds; ++round) {
    co_await forkline::parallel_scan(job.input, job.output, std::plus<>());
  }
}

}  // namespace

void run_sort(const arguments& given) { measure_sort(given, random_key); }
void run_sort_few(const arguments& given) { measure_sort(given, one_of_few_keys); }
void run_sort_strings(const arguments& given) { measure_sort(given, string_key); }

void run_scan(const arguments& given) {
  scan_job job(given[0]);
  measure_job(given, job, scan(job, given[1]));
}

}  // namespace bench
