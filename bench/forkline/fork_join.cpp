// What a fork costs.
#include <forkline/parallel.hpp>
#include <forkline/when_all.hpp>

#include <array>
#include <functional>
#include <numeric>
#include <span>

#include "bench/common/sequences.hpp"
#include "bench/common/trees.hpp"
#include "bench/common/work.hpp"
#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;

task<number> fib(number n) {
  if (n < 2) co_return n;
  auto [left, right] = co_await forkline::when_all(fib(n - 1), fib(n - 2));
  co_return left + right;
}

task<number> skynet(number first, number leaves) {
  if (leaves < 10) co_return first;
  std::array<task<number>, 10> children;
  std::array<number, 10> sums;
  for (number i = 0; i < 10; ++i) children[i] = skynet(first + (i * (leaves / 10)), leaves / 10);
  co_await forkline::when_all(std::span<task<number>>(children), std::span<number>(sums));
  co_return std::accumulate(sums.begin(), sums.end(), number{0});
}

task<number> queens(board above) {
  if (above.is_full()) co_return 1;
  std::array<task<number>, board::largest> children;
  std::array<number, board::largest> counts;
  std::size_t forks = 0;
  for (int column = 0; column < above.size; ++column) {
    if (above.allows(column)) children[forks++] = queens(above.with_queen(column));
  }
  if (forks == 0) co_return 0;
  co_await forkline::when_all(std::span(children.data(), forks), std::span(counts.data(), forks));
  co_return std::accumulate(counts.begin(), counts.begin() + forks, number{0});
}

template <class Node>
task<number> nodes(Node node) {
  const std::size_t forks = node.children();
  if (forks == 0) co_return 1;
  std::array<task<number>, Node::most_children> children;
  std::array<number, Node::most_children> counts;
  for (std::size_t i = 0; i < forks; ++i) children[i] = nodes(node.child(i));
  co_await forkline::when_all(std::span(children.data(), forks), std::span(counts.data(), forks));
  co_return std::accumulate(counts.begin(), counts.begin() + forks, number{1});
}

task<number> short_loops(number loops, number length) {
  number sum = 0;
  for (number loop = 0; loop < loops; ++loop) {
    const number first = loop * length;
    sum += co_await forkline::parallel_reduce(first, first + length, 0, even_term(), std::plus<>());
  }
  co_return sum;
}

task<number> array_sums(number count, number rounds) {
  const stored_term terms(count);
  number sum = 0;
  for (number round = 0; round < rounds; ++round) {
    sum += co_await forkline::parallel_reduce(0, count, 0, terms.reader(), std::plus<>());
  }
  co_return sum;
}

}  // namespace

void run_fib(const arguments& given) { measure_task(given, fib(given[0])); }
void run_skynet(const arguments& given) { measure_task(given, skynet(0, given[0])); }
void run_queens(const arguments& given) { measure_task(given, queens(board(given[0]))); }

void run_deep_tree(const arguments& given) {
  measure_task(given, nodes(deep_node::root(given[0], given[1])));
}

void run_bushy_tree(const arguments& given) {
  measure_task(given, nodes(bushy_node::root(given[0], given[1])));
}

void run_reduce_even(const arguments& given) {
  measure_task(given, forkline::parallel_reduce(0, given[0], 0, even_term(), std::plus<>()));
}

void run_reduce_skewed(const arguments& given) {
  measure_task(given,
               forkline::parallel_reduce(0, given[0], 0, skewed_term{given[0]}, std::plus<>()));
}

void run_reduce_array(const arguments& given) {
  measure_task(given, array_sums(given[0], given[1]));
}

void run_reduce_short(const arguments& given) {
  measure_task(given, short_loops(given[0], given[1]));
}

}  // namespace bench
