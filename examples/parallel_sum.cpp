// Two ways to spread a computation over the workers: recursion with fork_join, and parallel_reduce.
#include <forkline/forkline.hpp>

#include <cstdint>
#include <functional>
#include <iostream>
#include <numeric>
#include <span>
#include <vector>

namespace {

std::int64_t sum(std::span<const std::int64_t> numbers) {
  if (numbers.size() <= 1024) {
    return std::accumulate(numbers.begin(), numbers.end(), std::int64_t{0});
  }
  const std::size_t half = numbers.size() / 2;
  auto [left, right] = forkline::fork_join([&] { return sum(numbers.first(half)); },
                                           [&] { return sum(numbers.subspan(half)); });
  return left + right;
}

forkline::task<> report() {
  std::vector<std::int64_t> numbers(1'000'000);
  co_await forkline::parallel_for(
      0, numbers.size(), [&](std::size_t i) { numbers[i] = static_cast<std::int64_t>(i) + 1; });

  const std::int64_t total = co_await forkline::compute(sum, std::span(numbers));
  std::cout << "sum: " << total << '\n';

  const std::int64_t squares = co_await forkline::parallel_reduce(
      0, numbers.size(), 0, [&](std::size_t i) { return numbers[i] * numbers[i]; }, std::plus<>());
  std::cout << "sum of squares: " << squares << '\n';
}

}  // namespace

int main() { forkline::run(report()); }
