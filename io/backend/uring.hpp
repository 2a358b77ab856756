// A ring, which is one io_uring instance. This class sets it up, fills in its requests and enters
// it.
//
// A ring uses neither SINGLE_ISSUER nor DEFER_TASKRUN. With those flags, no other thread could
// submit for a stuck worker or see its completions.
#pragma once

#include <forkline/io/detail/core/io_operation.hpp>

#include <liburing.h>

#include <cstddef>
#include <cstdint>
#include <string>

namespace forkline::detail {

/// What to ask of the kernel. Setting up a ring lowers these to what the kernel granted.
struct uring_settings {
  /// Picks the largest size that this many rings are likely to get within RLIMIT_MEMLOCK.
  explicit uring_settings(std::size_t rings) noexcept;
  [[nodiscard]] std::string describe() const;

  unsigned entries;
  bool is_cooperative = true;  // Use the flags of Linux 5.19, so completions send no interrupt.
};

/// Only one thread at a time may use a ring.
class uring {
public:
  /// Throws std::system_error.
  explicit uring(uring_settings& settings);
  uring(const uring&) = delete;
  uring& operator=(const uring&) = delete;
  ~uring() { io_uring_queue_exit(&ring_); }

  [[nodiscard]] bool has_room() const noexcept { return io_uring_sq_space_left(&ring_) != 0; }

  // Each of these needs has_room(). An operation completes with its entry's address as `user_data`,
  // and the other two with the tags below.
  void add_operation(io_entry& entry) noexcept;
  void add_cancel(const io_entry& entry) noexcept;
  void add_waker_read(int fd) noexcept;
  static constexpr std::uint64_t cancel_tag = 0;
  static constexpr std::uint64_t waker_tag = 1;

  /// Returns true if there are requests to submit, or completions that appear only when the ring is
  /// entered.
  [[nodiscard]] bool needs_enter() const noexcept;
  /// Returns false if the kernel is short of resources. The requests that it did not take stay
  /// queued.
  bool submit() noexcept;
  /// Submits, then waits for a completion or the deadline. It may return early.
  void submit_and_wait(std::int64_t deadline_ns) noexcept;

  [[nodiscard]] bool has_completions() const noexcept { return io_uring_cq_ready(&ring_) != 0; }
  [[nodiscard]] bool has_overflow() const noexcept { return io_uring_cq_has_overflow(&ring_); }

  /// Consumes the completions, and calls `handle(user_data, result)` for each.
  template <class Handler>
  void reap(Handler handle) noexcept {
    unsigned head = 0;
    unsigned count = 0;
    io_uring_cqe* completion = nullptr;
    io_uring_for_each_cqe(&ring_, head, completion) {
      handle(completion->user_data, completion->res);
      ++count;
    }
    io_uring_cq_advance(&ring_, count);
  }

private:
  [[nodiscard]] int try_setup(const uring_settings& settings) noexcept;
  [[nodiscard]] int enter(unsigned wait_for, const __kernel_timespec* limit) noexcept;
  [[nodiscard]] bool prepare_call(io_uring_sqe* sqe, const io_entry& entry) const noexcept;

  io_uring ring_{};
  std::uint16_t poll_first_ = 0;
  std::uint64_t waker_count_ = 0;  // The kernel owns this while a read is in flight.
};

}  // namespace forkline::detail
