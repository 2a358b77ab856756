// One stack that computes: it runs either the function of a compute(), or a fork that was stolen.
//
// To the scheduler it is a runnable like any other. To give way, or to wait for a thief, it first
// switches back to the worker's stack, so it is fully suspended before anything can continue it.
// When its function has returned, it is kept for another (stack_cache.hpp).
#pragma once

#include <forkline/compute.hpp>

#include <cfenv>
#include <cstddef>
#include <cstdint>
#include <source_location>

#include "runtime/stack/stack_switch.hpp"

namespace forkline::detail {

class computation final : runnable {
public:
  /// Throws std::system_error if the stack cannot be mapped.
  explicit computation(std::size_t stack_bytes);
  /// It must be between two functions.
  ~computation();

  [[nodiscard]] std::size_t stack_bytes() const noexcept { return stack_bytes_; }
  [[nodiscard]] plain_fork* stolen() const noexcept { return fork_; }

  // These two run on a worker's own stack.

  /// Implements start_computation().
  [[nodiscard]] static bool start(std::size_t stack_bytes, stack_body body,
                                  slot_base& out) noexcept;
  static void start_stolen(plain_fork& fork) noexcept;

  // The rest run on the computation's stack, and may return on another thread.

  [[nodiscard]] static computation& running() noexcept;
  /// Implements compute_checkpoint().
  void checkpoint();
  /// Returns false if the fork was not offered.
  [[nodiscard]] bool offer(plain_fork& fork) noexcept;
  /// Waits until a stolen fork has ended.
  [[nodiscard]] hand_over::ending join(plain_fork& fork) noexcept;

private:
  /// What the computation has left its stack for.
  enum class request : std::uint8_t { checkpoint, simulated_offer, join, finish };

  /// What a stolen fork takes from its owner.
  struct surroundings {
    std::source_location place;  // Of the co_await of the compute().
    std::fenv_t floating_point;  // A stack would otherwise keep the rounding mode of its last use.
  };

  static void serve(void* self) noexcept;
  void call_function() noexcept;
  /// Makes the next fork look for a cancellation, also if the caller swallows this one.
  static void expect_cancellation() noexcept;
  void leave(request wanted, plain_fork* subject = nullptr) noexcept;

  void run() noexcept override;
  /// Runs until the function has returned, and then returns true. After false, *this may be gone.
  [[nodiscard]] bool resume() noexcept;
  void enter() noexcept;
  /// Ends the use by a function that has returned, and gives *this back to the cache. Returns what
  /// is to run next, if anything.
  [[nodiscard]] runnable* finish() noexcept;
  /// For a thief that has ended the fork which *this waits for.
  [[nodiscard]] runnable* take_over() noexcept;

  // The function: a stolen fork, or else `root_`, which completes `out_`. Between two, there is
  // neither.
  plain_fork* fork_ = nullptr;
  hand_over::ending fork_ending_{};
  stack_body root_{};
  slot_base* out_ = nullptr;
  surroundings inherited_{};

  hand_over forks_;
  // The worker's `computing` and `current`, while *this is not running. A fork_scope changes them.
  hand_over* computing_ = &forks_;
  context* current_ = &forks_.body();

  request request_ = request::finish;
  plain_fork* subject_ = nullptr;

  const std::size_t stack_bytes_;
  stack_switch stack_;
  const std::uintptr_t stack_limit_;
};

}  // namespace forkline::detail
