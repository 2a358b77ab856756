// The parts of the workloads that are the same for every library.
#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <stdexcept>

namespace bench {

inline constexpr auto tick = std::chrono::milliseconds(1);
inline constexpr auto stall = std::chrono::milliseconds(300);

/// An echo server's buffer for each connection.
inline constexpr std::size_t buffer_bytes = 1024;
/// The same, in the servers for large messages and bulk transfers.
inline constexpr std::size_t bulk_bytes = std::size_t{64} * 1024;
/// The size of the client's small requests and datagrams.
inline constexpr std::size_t message_bytes = 64;
/// A message that begins with this makes the server's worker block for `stall`.
inline constexpr char stall_request = '!';

/// Returns scattered delays, all so long that no timer expires during a run.
inline std::chrono::milliseconds far_delay(std::uint64_t index) {
  return std::chrono::milliseconds(1'000'000 + (index * 7919 % 1'000'000));
}

/// A cheap source of random numbers. Its high bits are the best.
inline std::uint64_t hashed(std::uint64_t value) {
  value *= 0x9e3779b97f4a7c15;
  value ^= value >> 32;
  return value * 0xd6e8feb86659fd93;
}

/// Queens in the first `placed` rows.
struct board {
  static constexpr int largest = 16;

  explicit board(std::uint64_t side) : size(static_cast<std::int8_t>(side)) {
    if (side > largest) throw std::invalid_argument("a board has at most 16 rows");
  }

  [[nodiscard]] bool is_full() const { return placed == size; }

  [[nodiscard]] bool allows(int column) const {
    for (int row = 0; row < placed; ++row) {
      const int apart = columns[row] - column;
      if (apart == 0 || apart == placed - row || apart == row - placed) return false;
    }
    return true;
  }

  [[nodiscard]] board with_queen(int column) const {
    board next = *this;
    next.columns[next.placed++] = static_cast<std::int8_t>(column);
    return next;
  }

  std::int8_t size;
  std::int8_t placed = 0;
  std::array<std::int8_t, largest> columns{};
};

/// Permutes each block of 2^16 indices. So the sum over whole blocks is known, but a compiler
/// cannot optimise the loop away.
inline std::uint64_t scrambled(std::uint64_t index, int rounds) {
  auto low = static_cast<std::uint16_t>(index);
  for (int round = 0; round < rounds; ++round) {
    low = static_cast<std::uint16_t>(low * 40503U);
    low ^= low >> 7;
  }
  return (index & ~std::uint64_t{0xffff}) | low;
}

struct even_term {
  std::uint64_t operator()(std::uint64_t index) const { return scrambled(index, 4); }
};

/// The last sixteenth of the range has nearly all the work.
struct skewed_term {
  std::uint64_t operator()(std::uint64_t index) const {
    return scrambled(index, index < count - (count / 16) ? 1 : 512);
  }
  std::uint64_t count;
};

}  // namespace bench
