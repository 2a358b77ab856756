// The trees of the fork/join workloads. None is stored: a node computes its children.
//
// The unbalanced ones follow the idea of the Unbalanced Tree Search benchmark. A node is a random
// number, which decides how many children it has, and each child is a hash of it. So nobody can
// know a subtree's size without visiting it, and the tree is the same in any order of visits.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "bench/common/work.hpp"

namespace bench {

/// `Shape::children` gives the number of children of a node that is not in the last level.
template <class Shape>
struct tree_node {
  static constexpr std::size_t most_children = Shape::most_children;

  static tree_node root(std::uint64_t seed, std::uint64_t levels) {
    return {hashed(seed), 1, static_cast<std::uint32_t>(levels)};
  }

  [[nodiscard]] std::size_t children() const {
    return level < levels ? Shape::children(random, level) : 0;
  }

  [[nodiscard]] tree_node child(std::size_t index) const {
    return {hashed(random + index + 1), level + 1, levels};
  }

  std::uint64_t random;
  std::uint32_t level;
  std::uint32_t levels;
};

/// Below a full top, one node in four has four children. So most subtrees end at once, and a few go
/// on for thousands of levels.
struct binomial {
  static constexpr std::size_t most_children = 4;
  static constexpr std::uint32_t full_levels = 6;

  static std::size_t children(std::uint64_t random, std::uint32_t level) {
    return level <= full_levels || random >> 62 == 0 ? most_children : 0;
  }
};

/// A node has each further child with a probability of 0.8, so it has nearly four on average.
struct geometric {
  static constexpr std::size_t most_children = 16;

  static std::size_t children(std::uint64_t random, std::uint32_t) { return counts[random >> 56]; }

  static constexpr std::array<std::uint8_t, 256> counts = [] {
    std::array<std::uint8_t, 256> table{};
    std::size_t share = table.size();
    for (std::size_t child = 0; child < most_children; ++child) {
      share = ((share * 4) + 2) / 5;
      for (std::size_t index = 0; index < share; ++index) ++table[index];
    }
    return table;
  }();
};

using deep_node = tree_node<binomial>;
using bushy_node = tree_node<geometric>;

/// The work of a leaf of the balanced tree, which takes about 100 ns.
[[gnu::noinline]] inline std::uint64_t slow_leaf(std::uint64_t index) {
  return scrambled(index, 64);
}

}  // namespace bench
