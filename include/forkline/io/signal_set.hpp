// Waiting for signals.
#pragma once

#include <forkline/io/detail/core/io_operation.hpp>

#include <atomic>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <utility>

namespace forkline {
namespace detail {

struct signal_forwarder;

/// One bit for each signal that has arrived and that no task has been given yet.
using pending_signals = std::atomic<std::uint64_t>;

class [[nodiscard]] signal_operation final : public io_awaitable<signal_operation, int> {
public:
  signal_operation(descriptor_ref inbox, std::shared_ptr<pending_signals> pending) noexcept
      : io_awaitable(std::move(inbox), {.action = io_action::read, .size = 1}),
        pending_(std::move(pending)) {}

private:
  friend io_awaitable;

  std::int64_t prepare() noexcept override;
  const char* waits_for() const noexcept override { return "a signal"; }
  int finish();

  std::shared_ptr<pending_signals> pending_;
  std::uint8_t number_ = 0;
};

}  // namespace detail

/// Catches signals from the moment it is constructed. It needs no runtime for that, and it does not
/// matter which threads exist already. A signal reaches every set that names it, and regains its
/// earlier disposition when the last such set is destroyed. If the constructing thread blocks one
/// of the signals, as it may have inherited, the set starts a thread to receive them.
///
/// Like any I/O object, a set belongs to the runtime that first awaits it. In the child of a
/// fork(), an inherited set discards its signals and next() is a `usage_error`. Destroy the set
/// there, or fork before making it.
class signal_set {
public:
  /// Throws `usage_error` if the list is empty, or names a signal that cannot be caught or that
  /// reports a fault, such as SIGSEGV. Throws std::system_error if it cannot open two descriptors,
  /// or start that thread.
  signal_set(std::initializer_list<int> signals);
  signal_set(signal_set&&) noexcept;
  signal_set& operator=(signal_set&&) noexcept;
  ~signal_set();

  /// Waits for the next signal, in order of arrival, and yields its number. Repeats of a signal
  /// that is still pending merge with it. If several tasks wait, one of them gets it. If the wait
  /// is cancelled, it either delivers a signal or takes none. If the set has been destroyed or
  /// moved from, it throws std::system_error with errc::closed.
  detail::signal_operation next();

private:
  detail::io_handle inbox_;
  std::unique_ptr<detail::signal_forwarder> forwarder_;
};

}  // namespace forkline
