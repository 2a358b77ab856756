// The process's one table of caught signals, which signal_set and dump_on_signal share.
#pragma once

#include <unistd.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>

namespace forkline::detail {

/// Returns the bit that stands for a signal in a mask. Signals are numbered from 1 to 64.
constexpr std::uint64_t signal_bit(int number) noexcept { return std::uint64_t{1} << (number - 1); }

/// Unlike fork_guard, this also tells apart the child of a raw clone(). It is async-signal-safe.
[[nodiscard]] pid_t this_process() noexcept;

/// Returns false for a signal that does not exist, cannot be caught or reports a fault.
[[nodiscard]] bool can_catch_signal(int number) noexcept;

/// Catches the signals in `mask` for as long as it lives. A signal reaches every subscription that
/// names it, and regains its earlier disposition when the last of those is destroyed.
///
/// `on_signal` runs inside the signal handler, on any thread, so it must be async-signal-safe. It
/// is not called in the child of a fork(), and the destructor waits for calls in progress.
///
/// A process inherits its signal mask, so every thread may block a signal. If the constructing
/// thread blocks one, the subscription starts a thread that does not, or throws std::system_error.
class signal_subscription {
public:
  signal_subscription(std::uint64_t mask, std::function<void(int)> on_signal);
  ~signal_subscription();

private:
  class receiver;

  void subscribe() noexcept;
  [[nodiscard]] bool wants(int number) const noexcept { return (mask_ & signal_bit(number)) != 0; }
  static void handle(int number) noexcept;

  std::atomic<std::uint64_t> mask_;
  const std::function<void(int)> on_signal_;
  const pid_t process_ = this_process();
  std::atomic<signal_subscription*> next_{nullptr};
  std::unique_ptr<receiver> receiver_;
};

}  // namespace forkline::detail
