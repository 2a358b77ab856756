// The recursive workloads on plain functions. forkline, oneTBB and the serial program share them.
//
// `Forks` says how a program makes its calls:
//
//   Forks::sum(left, right)         Calls both, and adds their results.
//   Forks::sum_of<Most>(count, fn)  Adds fn(i) for each i below `count`, which is 1 to Most.
//   Forks::all(fn...)               Calls each.
//
// No recursion may be inlined into itself, so each node of a tree is one call in every program.
#pragma once

#include <array>
#include <cstddef>

#include "bench/common/matrix.hpp"
#include "bench/common/program.hpp"
#include "bench/common/trees.hpp"
#include "bench/common/work.hpp"

namespace bench {

template <class Forks>
struct recursions {
  [[gnu::noinline]] static number fib(number n) {
    if (n < 2) return n;
    return Forks::sum([n] { return fib(n - 1); }, [n] { return fib(n - 2); });
  }

  [[gnu::noinline]] static number skynet(number first, number leaves) {
    if (leaves < 10) return first;
    return Forks::template sum_of<10>(10, [first, each = leaves / 10](std::size_t i) {
      return skynet(first + (i * each), each);
    });
  }

  [[gnu::noinline]] static number queens(const board& above) {
    if (above.is_full()) return 1;
    std::array<int, board::largest> columns;
    std::size_t forks = 0;
    for (int column = 0; column < above.size; ++column) {
      if (above.allows(column)) columns[forks++] = column;
    }
    if (forks == 0) return 0;
    return Forks::template sum_of<board::largest>(
        forks, [&](std::size_t i) { return queens(above.with_queen(columns[i])); });
  }

  template <class Node>
  [[gnu::noinline]] static number nodes(Node node) {
    const std::size_t forks = node.children();
    if (forks == 0) return 1;
    return 1 + Forks::template sum_of<Node::most_children>(
                   forks, [node](std::size_t i) { return nodes(node.child(i)); });
  }

  [[gnu::noinline]] static number slow_leaves(number first, number count) {
    if (count < 2) return slow_leaf(first);
    const number half = count / 2;
    return Forks::sum([=] { return slow_leaves(first, half); },
                      [=] { return slow_leaves(first + half, count - half); });
  }

  /// The four quadrants of the result are independent, and each is the sum of two products.
  [[gnu::noinline]] static void multiply(const block_product& whole) {
    if (whole.is_leaf()) return whole.add_to_result();
    const auto quadrant = [&whole](std::size_t row, std::size_t column) {
      return [&whole, row, column] {
        multiply(whole.part(row, column, 0));
        multiply(whole.part(row, column, 1));
      };
    };
    Forks::all(quadrant(0, 0), quadrant(0, 1), quadrant(1, 0), quadrant(1, 1));
  }

  static number fib_of(const arguments& given) { return fib(given[0]); }
  static number skynet_of(const arguments& given) { return skynet(0, given[0]); }
  static number queens_of(const arguments& given) { return queens(board(given[0])); }
  static number deep_tree_of(const arguments& given) {
    return nodes(deep_node::root(given[0], given[1]));
  }
  static number bushy_tree_of(const arguments& given) {
    return nodes(bushy_node::root(given[0], given[1]));
  }
  static number slow_leaves_of(const arguments& given) { return slow_leaves(0, given[0]); }
};

}  // namespace bench
