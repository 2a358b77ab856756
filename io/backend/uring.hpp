// One io_uring instance: setting it up, entering it and filling in its requests.
//
// Rings have neither SINGLE_ISSUER nor DEFER_TASKRUN, under which no other thread could submit for
// a stuck worker or see its completions.
#pragma once

#include <forkline/io/detail/core/io_operation.hpp>

#include <liburing.h>

#include <cstddef>
#include <cstdint>
#include <string>

namespace forkline::detail {

/// What to ask of the kernel. Setting up a ring lowers it to what could be had.
struct uring_settings {
  /// The best that `rings` rings are likely to get within RLIMIT_MEMLOCK.
  explicit uring_settings(std::size_t rings) noexcept;
  [[nodiscard]] std::string describe() const;

  unsigned entries;
  bool is_cooperative = true;  // The flags of Linux 5.19: completions send no interrupt.
};

/// One thread at a time.
class uring {
public:
  /// Throws std::system_error.
  explicit uring(uring_settings& settings);
  uring(const uring&) = delete;
  uring& operator=(const uring&) = delete;
  ~uring() { io_uring_queue_exit(&ring_); }

  [[nodiscard]] bool has_room() const noexcept { return io_uring_sq_space_left(&ring_) != 0; }

  // Each needs room. Only the first completes with a `user_data` that is an entry.
  void add_operation(io_entry& entry) noexcept;
  void add_cancel(const io_entry& entry) noexcept;
  void add_waker_read(int fd) noexcept;
  static constexpr std::uint64_t cancel_tag = 0;
  static constexpr std::uint64_t waker_tag = 1;

  /// Whether there are requests to submit, or completions that only entering brings out.
  [[nodiscard]] bool needs_enter() const noexcept;
  /// False if the kernel is short of something; what it did not take stays queued.
  bool submit() noexcept;
  /// Also waits for a completion or the deadline. It may return early.
  void submit_and_wait(std::int64_t deadline_ns) noexcept;

  [[nodiscard]] bool has_completions() const noexcept { return io_uring_cq_ready(&ring_) != 0; }
  [[nodiscard]] bool has_overflow() const noexcept { return io_uring_cq_has_overflow(&ring_); }

  /// Consumes the completions, with `handle(user_data, result)`.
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
  std::uint64_t waker_count_ = 0;  // The kernel's, while a read is in flight.
};

}  // namespace forkline::detail
