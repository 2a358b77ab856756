// compute, and fork_join of plain functions.
#include "api.hpp"

#include <cstddef>
#include <functional>
#include <memory>
#include <tuple>
#include <type_traits>
#include <variant>
#include <vector>

namespace {

long computed_fib(int n) {
  if (n < 2) return n;
  auto [a, b] =
      fl::fork_join([n] { return computed_fib(n - 1); }, [n] { return computed_fib(n - 2); });
  return a + b;
}

YIELDS(fl::compute(computed_fib, 1), long);
YIELDS(fl::compute(fl::compute_options{.stack_bytes = 1 << 20}, computed_fib, 1), long);
static_assert(fl::compute_options::min_stack_bytes < fl::compute_options().stack_bytes);
static_assert(fl::compute_options::max_stack_bytes > fl::compute_options().stack_bytes);

static_assert(
    std::is_same_v<decltype(fl::fork_join(some<void()>(), some<int&()>(),
                                          some<std::unique_ptr<int>()>())),
                   std::tuple<std::monostate, std::reference_wrapper<int>, std::unique_ptr<int>>>);
static_assert(std::is_void_v<decltype(fl::fork_join(3, some<void(std::size_t)>()))>);
static_assert(
    std::is_same_v<decltype(fl::fork_join(3, some<int(std::size_t)>())), std::vector<int>>);
static_assert(std::is_same_v<
              decltype(fl::fork_reduce(3, 0, some<long(std::size_t)>(), std::plus<>())), long>);

TEST_CASE("api: a plain function forks") {
  CHECK(fl::run(fl::compute(computed_fib, 20)) == 6765);
  CHECK(computed_fib(20) == 6765);
  const auto doubles = [] {
    fl::this_computation::checkpoint();
    return fl::this_computation::shield(
        [] { return fl::fork_join(3, [](std::size_t index) { return 2 * index; }); });
  };
  CHECK(fl::run(fl::compute({.stack_bytes = 1 << 20}, doubles)) ==
        std::vector<std::size_t>{0, 2, 4});
}

}  // namespace
