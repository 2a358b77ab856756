// The CPUs on which a thread may run that a pinned worker has started.
#include "runtime/base/topology.hpp"

#include <forkline/run_blocking.hpp>
#include <forkline/thread_pool.hpp>

#include "tests/support/death.hpp"
#include "tests/support/runtime.hpp"

using namespace forkline;
using detail::cpus_for_workers;
using detail::pin_calling_thread;

TEST_CASE("threads that a pinned worker starts are not pinned, and the worker stays so") {
  const std::vector<unsigned> all = cpus_for_workers();
  thread_pool pool({.core_threads = 1});
  runtime tasks({.workers = 1, .on_thread_start = [&](std::size_t) {
                   CHECK(pin_calling_thread(all.back()) == 0);
                 }});
  tasks.block_on([&]() -> task<> {
    const std::vector<unsigned> of_blocking_thread = co_await run_blocking(cpus_for_workers);
    const std::vector<unsigned> of_pool_thread = co_await pool.run(cpus_for_workers);
    CHECK(of_blocking_thread == all);
    CHECK(of_pool_thread == all);
    CHECK(cpus_for_workers() == std::vector{all.back()});
  });
}

TEST_CASE("new threads stay within the CPUs to which the whole process has been moved") {
  const auto move_and_block = [] {
    const std::vector<unsigned> one{cpus_for_workers().back()};
    runtime tasks({.workers = 1});
    tasks.block_on([&] { static_cast<void>(pin_calling_thread(one[0])); });
    static_cast<void>(pin_calling_thread(one[0]));
    if (tasks.block_on(run_blocking(cpus_for_workers)) != one) std::abort();
  };
  CHECK(testing::run_in_child(move_and_block).succeeded());
}
