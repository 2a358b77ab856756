// The counts that the instrumented build gives. It does not read the runtime's metrics, because
// that would make the workers' cache lines shared.
#include "bench/counts/cache_lines.hpp"
#include "bench/counts/tally.hpp"

bench::tally bench::take_tally(const forkline::runtime&) {
  return {{"atomic-writes", shared_writes(write_kind::atomic)},
          {"plain-writes", shared_writes(write_kind::plain)}};
}
