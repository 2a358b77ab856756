// Calls into each optional feature that forkline was built with, so that each one's libraries must
// be linked, and prints those features and the language standard. It also computes, because the
// features decide how stacks are switched.
#include <forkline/compute.hpp>
#include <forkline/config.hpp>
#include <forkline/runtime.hpp>
#include <forkline/timeout.hpp>

#if FORKLINE_HAS_FIBERS
#include <forkline/fiber.hpp>
#include <forkline/sleep.hpp>
#endif
#if FORKLINE_HAS_TLS
#include <forkline/io/tls_context.hpp>
#endif

#include <atomic>
#include <chrono>
#include <cstdio>
#include <thread>

namespace {

long fib(int n) {
  if (n < 2) return n;
  const auto [a, b] = forkline::fork_join([n] { return fib(n - 1); }, [n] { return fib(n - 2); });
  return a + b;
}

/// Neither function returns until both have started, so one of them is stolen.
long fib_on_two_workers(int n) {
  std::atomic<int> started = 0;
  const auto half = [&] {
    for (++started; started != 2;) std::this_thread::yield();
    return fib(n);
  };
  const auto [a, b] = forkline::fork_join(half, half);
  return a + b;
}

}  // namespace

int main() {
  std::printf("c++%d", __cplusplus > 202002L ? 23 : 20);
  forkline::runtime runtime({.workers = 4});
  if (runtime.block_on(forkline::compute(fib_on_two_workers, 25)) != 2 * 75'025L) return 1;
  const auto limit = std::chrono::milliseconds(20);
  if (runtime.block_on(forkline::timeout(limit, forkline::compute(fib, 90)))) return 1;
#if FORKLINE_HAS_IO_URING
  std::printf(" io_uring");
#endif
#if FORKLINE_HAS_FIBERS
  // A fiber may resume on another worker. That must work under link-time optimisation too.
  runtime.block_on(forkline::run_in_fiber([] {
    for (int nap = 0; nap < 20; ++nap) {
      forkline::this_fiber::await(forkline::sleep_for(std::chrono::microseconds(100)));
    }
    std::printf(" fibers");
  }));
#endif
#if FORKLINE_HAS_TLS
  const auto refused = forkline::tls_client_context::create({.trusted = forkline::pem::text("?")});
  if (refused.error() == forkline::tls_errc::invalid_certificate) std::printf(" tls");
#endif
  std::printf("\n");
}
