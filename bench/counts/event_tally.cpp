// The counts that the ordinary build of the library can give.
#include <dlfcn.h>
#include <linux/membarrier.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdarg>

#include "bench/counts/tally.hpp"

namespace {

std::atomic<bench::number> membarriers{0};

bench::number sleeps_of(int whom) {
  rusage usage{};
  getrusage(whom, &usage);
  return usage.ru_nvcsw;
}

}  // namespace

/// Takes the place of the C library's function, through which forkline calls membarrier. Like that
/// one, it passes on six arguments however many it was given.
extern "C" long syscall(long call, ...) noexcept {
  static const auto real = reinterpret_cast<long (*)(long, ...)>(dlsym(RTLD_NEXT, "syscall"));
  std::array<long, 6> words;
  va_list given;
  va_start(given, call);
  for (long& word : words) word = va_arg(given, long);
  va_end(given);
  if (call == SYS_membarrier && static_cast<int>(words[0]) == MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
    membarriers.fetch_add(1, std::memory_order_relaxed);
  }
  return real(call, words[0], words[1], words[2], words[3], words[4], words[5]);
}

bench::tally bench::take_tally(const forkline::runtime& runtime) {
  const number of_client = sleeps_of(RUSAGE_THREAD);
  tally totals{{"wakeups", sleeps_of(RUSAGE_SELF) - of_client},
               {"membarriers", membarriers.load(std::memory_order_relaxed)}};
  for (const forkline::worker_metrics& worker : runtime.metrics().workers) {
    totals["steal-attempts"] += worker.steal_attempts;
    totals["steals"] += worker.steals;
  }
  return totals;
}
