// The inputs, the leaf kernel and the check of the recursive matrix product.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <stdexcept>
#include <vector>

#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

namespace bench {

/// `result += left * right`, for square blocks of matrices whose rows are `stride` cells apart.
struct block_product {
  /// Three such blocks fit in a first-level cache of 32 KiB.
  static constexpr std::size_t leaf_side = 32;

  [[nodiscard]] bool is_leaf() const { return side == leaf_side; }

  /// One of the eight products of quadrants. Each argument is 0 or 1.
  [[nodiscard]] block_product part(std::size_t row, std::size_t column, std::size_t inner) const {
    const std::size_t half = side / 2;
    const auto offset = [&](std::size_t down, std::size_t across) {
      return ((down * stride) + across) * half;
    };
    return {left + offset(row, inner), right + offset(inner, column), result + offset(row, column),
            half, stride};
  }

  /// Never inlined, so that every program runs the same instructions.
  [[gnu::noinline]] void add_to_result() const {
    for (std::size_t row = 0; row < leaf_side; ++row) {
      std::array<double, leaf_side> sums{};
      for (std::size_t inner = 0; inner < leaf_side; ++inner) {
        for (std::size_t column = 0; column < leaf_side; ++column) {
          sums[column] += left[(row * stride) + inner] * right[(inner * stride) + column];
        }
      }
      for (std::size_t column = 0; column < leaf_side; ++column) {
        result[(row * stride) + column] += sums[column];
      }
    }
  }

  const double* left;
  const double* right;
  double* result;
  std::size_t side;
  std::size_t stride;
};

/// The cells are small whole numbers, so the product is exact in any order of additions.
class matrix_job {
public:
  explicit matrix_job(number side)
      : side_(checked(side)), left_(cells(0)), right_(cells(1)), result_(side_ * stride()) {}

  [[nodiscard]] block_product whole() {
    return {left_.data(), right_.data(), result_.data(), side_, stride()};
  }

  /// Returns the side if the product is right. It compares the effect of both sides on a vector.
  [[nodiscard]] number answer() const {
    std::vector<double> probe(side_);
    for (std::size_t index = 0; index < side_; ++index) probe[index] = small(index) + 1;
    return times(result_, probe) == times(left_, times(right_, probe)) ? side_ : 0;
  }

private:
  static std::size_t checked(number side) {
    if (side >= block_product::leaf_side && std::has_single_bit(side)) return side;
    throw std::invalid_argument("the side must be a power of two, and at least 32");
  }

  static double small(number index) { return static_cast<double>(hashed(index) >> 60); }

  /// Rows are padded by a cache line. Otherwise a block's rows would compete for a few cache sets.
  [[nodiscard]] std::size_t stride() const { return side_ + 8; }

  [[nodiscard]] std::vector<double> cells(number seed) const {
    std::vector<double> all(side_ * stride());
    for (std::size_t index = 0; index < all.size(); ++index) all[index] = small((2 * index) + seed);
    return all;
  }

  [[nodiscard]] std::vector<double> times(const std::vector<double>& matrix,
                                          const std::vector<double>& vector) const {
    std::vector<double> product(side_);
    for (std::size_t row = 0; row < side_; ++row) {
      for (std::size_t column = 0; column < side_; ++column) {
        product[row] += matrix[(row * stride()) + column] * vector[column];
      }
    }
    return product;
  }

  std::size_t side_;
  std::vector<double> left_;
  std::vector<double> right_;
  std::vector<double> result_;
};

}  // namespace bench
