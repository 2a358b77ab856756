// What a monitor sleeps on. Unlike a condition variable's, its deadline can be moved or cancelled
// by another thread without waking the sleeper.
#pragma once

#include <cstdint>
#include <memory>

namespace forkline::detail {

class alarm {
public:
  virtual ~alarm() = default;

  /// Any thread. Replaces the deadline, which is a time of the steady clock. INT64_MAX means never.
  virtual void set(std::int64_t deadline_ns) noexcept = 0;
  /// Blocks until the deadline has passed, and then clears it. It may return early.
  virtual void wait() noexcept = 0;
};

class timerfd_alarm final : public alarm {
public:
  /// Throws std::system_error.
  timerfd_alarm();
  timerfd_alarm(const timerfd_alarm&) = delete;
  timerfd_alarm& operator=(const timerfd_alarm&) = delete;
  ~timerfd_alarm() override;

  void set(std::int64_t deadline_ns) noexcept override;
  void wait() noexcept override;
  /// It becomes readable when the deadline passes.
  [[nodiscard]] int fd() const noexcept { return fd_; }

private:
  int fd_;
};

/// Makes a timerfd_alarm, except in the model checks. Throws std::system_error.
[[nodiscard]] std::unique_ptr<alarm> make_alarm();

}  // namespace forkline::detail
