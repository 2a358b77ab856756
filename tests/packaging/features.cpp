// Calls into each optional feature that forkline was built with, so that each one's libraries must
// be linked, and prints those features and the language standard.
#include <forkline/config.hpp>
#include <forkline/runtime.hpp>

#if FORKLINE_HAS_FIBERS
#include <forkline/fiber.hpp>
#include <forkline/sleep.hpp>
#endif
#if FORKLINE_HAS_TLS
#include <forkline/io/tls_context.hpp>
#endif

#include <chrono>
#include <cstdio>

int main() {
  std::printf("c++%d", __cplusplus > 202002L ? 23 : 20);
  forkline::runtime runtime({.workers = 4});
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
