// The stacks of a computation: their size, their end, and doing without one.
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <fstream>

#include "tests/compute/plain_work.hpp"
#include "tests/support/death.hpp"
#include "tests/support/emulation.hpp"

namespace forkline::testing {
namespace {

constexpr compute_options small_stack{.stack_bytes = compute_options::min_stack_bytes};

/// Each level takes more than 1 KiB.
int nest_forks(int levels) {
  if (levels == 0) return 0;
  const std::array<volatile char, 1024> ballast{};
  return std::get<0>(fork_join([&] { return nest_forks(levels - 1); }, [] {})) + 1 + ballast[0];
}

/// Uses the stack itself, even where a sanitizer keeps local variables elsewhere.
[[gnu::noinline]] int nest_calls(int levels) {
  auto* const ballast = static_cast<volatile char*>(__builtin_alloca(1024));
  *ballast = 0;
  return levels == 0 ? 0 : nest_calls(levels - 1) + 1 + *ballast;
}

TEST_CASE("a fork that finds the stack full throws a usage_error that names the option") {
  const auto overflow = [] { return thrown_from([] { nest_forks(1'000'000); }); };
  const auto on_both_stacks = [&] { return fork_apart(overflow, overflow); };
  const auto [own, stolen] = compute_on(2, on_both_stacks, small_stack);
  CHECK(mentions(own, "out of stack"));
  CHECK(mentions(own, "65536 bytes"));
  CHECK(mentions(own, "compute_options::stack_bytes"));
  CHECK(own == stolen);
}

TEST_CASE("the size of the stack is an option, which stolen functions inherit") {
  const auto deep = [] { return nest_calls(12'000) + nest_forks(1000); };
  const auto [own, stolen] =
      compute_on(2, [&] { return fork_apart(deep, deep); }, {.stack_bytes = 32 << 20});
  CHECK(own == 13'000);
  CHECK(stolen == 13'000);
}

TEST_CASE("a senseless stack size is a usage_error") {
  for (const std::size_t bytes : {std::size_t{0}, compute_options::max_stack_bytes + 1}) {
    CHECK(mentions(thrown_from([=] { return compute({.stack_bytes = bytes}, [] {}); }),
                   "compute: `stack_bytes` is " + std::to_string(bytes)));
  }
}

TEST_CASE("a function that overflows the stack without forking dies with a message") {
  const auto end = run_in_child(
      [] { compute_on(2, [] { fork_apart([] {}, [] { nest_calls(1'000'000); }); }, small_stack); });
  CHECK(!end.succeeded());
  CHECK(end.said("has run out of stack: raise compute_options::stack_bytes"));
}

TEST_CASE("another fault inside compute ends the process without that message") {
  const auto end = run_in_child([] {
    void* const page = mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    compute_on(1, [page] { *static_cast<volatile char*>(page) = 1; });
  });
  CHECK(!end.succeeded());
  CHECK(end.signal != SIGALRM);
  CHECK(!end.said("run out of stack"));
}

void limit_address_space(std::size_t room) {
  rlim_t pages_in_use = 0;
  std::ifstream("/proc/self/statm") >> pages_in_use;
  const rlim_t bytes = (pages_in_use * getpagesize()) + room;
  const rlimit limit{bytes, bytes};
  setrlimit(RLIMIT_AS, &limit);
}

constexpr compute_options huge_stack{.stack_bytes = compute_options::max_stack_bytes};

TEST_CASE("a thief that has no memory for a stack leaves the fork to its owner" *
          not_under_emulation("qemu-user ignores RLIMIT_AS")) {
  const auto end = run_in_child([] {
    const auto until_stolen = [] {
      block_until([] { return detail::this_worker().forks.empty(); });
    };
    const auto after_limit = [&] {
      limit_address_space(huge_stack.stack_bytes / 2);
      return std::get<1>(fork_join(until_stolen, [] { return plain_fib(20); }));
    };
    std::fprintf(stderr, "%ld\n", compute_on(2, after_limit, huge_stack));
  });
  CHECK(end.succeeded());
  CHECK(end.said("6765"));
}

TEST_CASE("without memory for a stack, compute throws" *
          not_under_emulation("qemu-user ignores RLIMIT_AS")) {
  const auto end = run_in_child([] {
    runtime tasks({.workers = 1});
    tasks.block_on(compute(limit_address_space, huge_stack.stack_bytes / 2));
    tasks.block_on(compute(huge_stack, plain_fib, 1));
  });
  CHECK(end.exit_code == 1);
  CHECK(end.said("a stack for compute"));
}

}  // namespace
}  // namespace forkline::testing
