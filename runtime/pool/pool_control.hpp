// A pool's run state and thread count, packed in one futex word so that a thread can sleep until
// either changes.
#pragma once

#include <forkline/run_state.hpp>

#include "runtime/base/futex.hpp"

#include <cstddef>
#include <cstdint>

namespace forkline::detail {

/// Any thread may read the word. A writer must hold the pool's lock.
class pool_control {
  static constexpr unsigned count_bits = 29;  // The five run states need the other three bits.

public:
  /// The most that the word can count, which is far more threads than Linux allows.
  static constexpr std::size_t max_threads = (std::size_t{1} << count_bits) - 1;

  struct snapshot {
    std::uint32_t word;
    [[nodiscard]] run_state state() const noexcept { return run_state(word >> count_bits); }
    [[nodiscard]] std::size_t threads() const noexcept { return word & max_threads; }
  };

  // Acquire: pairs with the release in set(), so a thread that sees `terminated` sees everything
  // that the pool did.
  [[nodiscard]] snapshot load() const noexcept { return {word_.load(std::memory_order_acquire)}; }
  [[nodiscard]] run_state state() const noexcept { return load().state(); }
  [[nodiscard]] std::size_t threads() const noexcept { return load().threads(); }

  void add_thread() noexcept { set(state(), threads() + 1); }
  void remove_thread() noexcept { set(state(), threads() - 1); }
  void advance_to(run_state next) noexcept {
    if (next > state()) set(next, threads());
  }

  /// Sleeps until the word differs from `seen` or the deadline passes, and may also return
  /// spuriously. A change that leaves the state at `running` does not wake the sleeper.
  void wait_for_change(snapshot seen, time_point deadline = time_point::max()) const noexcept {
    futex_wait(word_, seen.word, deadline);
  }

private:
  void set(run_state next, std::size_t count) noexcept {
    word_.store(
        (static_cast<std::uint32_t>(next) << count_bits) | static_cast<std::uint32_t>(count),
        std::memory_order_release);
    if (next != run_state::running) futex_wake_all(&word_);
  }

  futex_word word_{0};
};

}  // namespace forkline::detail
