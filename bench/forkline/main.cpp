#include <forkline/config.hpp>

#include "bench/forkline/workloads.hpp"

using namespace bench;

namespace {

/// Fails if FORKLINE_BACKEND names a backend that does not work here.
void run_version(const arguments& given) {
  const bool has_ring = new_runtime(given).backend() == forkline::io_backend::io_uring;
  report("version",
         std::string(FORKLINE_VERSION_STRING " on ") + (has_ring ? "io_uring" : "epoll"));
}

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {
                         {"version", run_version},
                         {"fib", run_fib},
                         {"skynet", run_skynet},
                         {"queens", run_queens},
                         {"deep-tree", run_deep_tree},
                         {"bushy-tree", run_bushy_tree},
                         {"reduce-even", run_reduce_even},
                         {"reduce-skewed", run_reduce_skewed},
                         {"reduce-array", run_reduce_array},
                         {"reduce-short", run_reduce_short},
                         {"compute-fib", run_compute_fib},
                         {"compute-skynet", run_compute_skynet},
                         {"compute-queens", run_compute_queens},
                         {"compute-deep-tree", run_compute_deep_tree},
                         {"compute-bushy-tree", run_compute_bushy_tree},
                         {"compute-slow-leaves", run_compute_slow_leaves},
                         {"matrix", run_matrix},
                         {"sort", run_sort},
                         {"sort-few", run_sort_few},
                         {"sort-strings", run_sort_strings},
                         {"scan", run_scan},
                         {"spawn", run_spawn},
                         {"round-trip", run_round_trip},
                         {"channel", run_channel},
                         {"mutex", run_mutex},
                         {"cancel", run_cancel},
                         {"cancel-propagate", run_cancel_propagate},
                         {"cancel-waiters", run_cancel_waiters},
                         {"finish-waiters", run_finish_waiters},
                         {"timers", run_timers},
                         {"sleepers", run_sleepers},
                         {"pool", run_pool},
                         {"sleep", run_sleep},
                         {"ticks-loaded", run_ticks_loaded},
                         {"compute-ticks-loaded", run_compute_ticks_loaded},
                         {"ticks-stalled", run_ticks_stalled},
                         {"serve", run_serve},
                         {"serve-loaded", run_serve_loaded},
                         {"compute-serve-loaded", run_compute_serve_loaded},
                         {"serve-lean", run_serve_lean},
                         {"serve-bulk", run_serve_bulk},
                         {"serve-once", run_serve_once},
                         {"serve-udp", run_serve_udp},
                         {"serve-udp-batched", run_serve_udp_batched},
#if FORKLINE_HAS_TLS
                         {"serve-tls-bulk", run_serve_tls_bulk},
                         {"serve-tls-once", run_serve_tls_once},
#endif
                         {"read-at", run_read_at},
                         {"read-file", run_read_file},
                         {"share-groups", run_share_groups},
                         {"share-sleepers", run_share_sleepers},
                         {"share-relays", run_share_relays},
                         {"share-readers", run_share_readers},
                         {"serve-computing", run_serve_computing},
                         {"timeout", run_timeout},
                         {"two-jobs", run_two_jobs},
                         {"two-stages", run_two_stages},
                         {"overload-closed", run_overload_closed},
                         {"overload-open", run_overload_open},
                         {"tests-simulated", run_tests_simulated},
                         {"tests-real", run_tests_real},
                     });
}
