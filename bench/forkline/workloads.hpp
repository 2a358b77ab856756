// The workloads of bench/README.md on forkline.
#pragma once

#include <forkline/runtime.hpp>

#include "bench/common/program.hpp"

namespace bench {

inline forkline::runtime new_runtime(const arguments& given) {
  return forkline::runtime({.workers = given.threads});
}

/// Times `work`, which returns the answer.
inline void measure_task(const arguments& given, forkline::task<number> work) {
  forkline::runtime runtime = new_runtime(given);
  const stopwatch watch;
  watch.finish(runtime.block_on(std::move(work)));
  report("peak", memory_bytes("VmHWM:"));
}

/// Times `work`, and only then asks `job` for the answer.
void measure_job(const arguments& given, const auto& job, forkline::task<> work) {
  forkline::runtime runtime = new_runtime(given);
  const stopwatch watch;
  runtime.block_on(std::move(work));
  watch.stop();
  report("answer", job.answer());
}

// fork_join.cpp
void run_fib(const arguments& given);
void run_skynet(const arguments& given);
void run_queens(const arguments& given);
void run_deep_tree(const arguments& given);
void run_bushy_tree(const arguments& given);
void run_reduce_even(const arguments& given);
void run_reduce_skewed(const arguments& given);
void run_reduce_array(const arguments& given);
void run_reduce_short(const arguments& given);

// compute.cpp
void run_compute_fib(const arguments& given);
void run_compute_skynet(const arguments& given);
void run_compute_queens(const arguments& given);
void run_compute_deep_tree(const arguments& given);
void run_compute_bushy_tree(const arguments& given);
void run_compute_slow_leaves(const arguments& given);
void run_matrix(const arguments& given);

// algorithms.cpp
void run_sort(const arguments& given);
void run_sort_few(const arguments& given);
void run_sort_strings(const arguments& given);
void run_scan(const arguments& given);

// tasks.cpp
void run_spawn(const arguments& given);
void run_round_trip(const arguments& given);
void run_channel(const arguments& given);
void run_mutex(const arguments& given);
void run_cancel(const arguments& given);
void run_cancel_propagate(const arguments& given);
void run_cancel_waiters(const arguments& given);
void run_finish_waiters(const arguments& given);
void run_timers(const arguments& given);
void run_sleepers(const arguments& given);
void run_pool(const arguments& given);

// latency.cpp
void run_sleep(const arguments& given);
void run_ticks_loaded(const arguments& given);
void run_compute_ticks_loaded(const arguments& given);
void run_ticks_stalled(const arguments& given);
void run_serve_loaded(const arguments& given);
void run_compute_serve_loaded(const arguments& given);

// servers.cpp
void run_serve(const arguments& given);
void run_serve_lean(const arguments& given);
void run_serve_bulk(const arguments& given);
void run_serve_once(const arguments& given);
void run_serve_udp(const arguments& given);
void run_serve_udp_batched(const arguments& given);

// tls_servers.cpp, which is built only if FORKLINE_HAS_TLS
void run_serve_tls_bulk(const arguments& given);
void run_serve_tls_once(const arguments& given);

// files.cpp
void run_read_at(const arguments& given);
void run_read_file(const arguments& given);

// shares.cpp
void run_share_groups(const arguments& given);
void run_share_sleepers(const arguments& given);
void run_share_relays(const arguments& given);
void run_share_readers(const arguments& given);

// computing_server.cpp
void run_serve_computing(const arguments& given);

// timeouts.cpp
void run_timeout(const arguments& given);

// overlap.cpp
void run_two_jobs(const arguments& given);
void run_two_stages(const arguments& given);

// overload.cpp
void run_overload_closed(const arguments& given);
void run_overload_open(const arguments& given);

// simulation.cpp
void run_tests_simulated(const arguments& given);
void run_tests_real(const arguments& given);

}  // namespace bench
