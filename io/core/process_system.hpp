// The part of an io_system that deals with child processes and signals.
#pragma once

#include "io/core/io_system.hpp"

#include <functional>
#include <memory>
#include <string>

namespace forkline {

struct exit_status;
struct process_options;

namespace detail {

/// A child process, and its group if it leads one. Only one thread at a time may use this.
/// Destroying it arranges for the child to be reaped whenever it exits.
class started_child {
public:
  virtual ~started_child() = default;

  [[nodiscard]] virtual pid_t id() const noexcept = 0;
  /// Returns a descriptor that becomes readable when the child exits. It may be called again after
  /// a failure.
  virtual result<io_handle> watch() noexcept = 0;
  /// Call this once, when that descriptor is readable.
  virtual result<exit_status> collect() noexcept = 0;
  /// Signals the child, or its whole group. It never signals a process that has reused the id.
  virtual result<> send_signal(int number) noexcept = 0;
};

/// Any thread may call any member.
class process_system {
public:
  /// Starts a program. `pipes` receives this process's end of each pipe that `options` asks for,
  /// indexed by the child's descriptor. If this fails or throws, the program has not run.
  virtual result<std::unique_ptr<started_child>> spawn(const std::vector<std::string>& arguments,
                                                       const process_options& options,
                                                       std::array<io_handle, 3>& pipes) = 0;
  /// Calls `on_signal` as a signal_subscription does, until the returned object is destroyed.
  virtual std::shared_ptr<void> catch_signals(std::uint64_t mask,
                                              std::function<void(int)> on_signal) = 0;

protected:
  ~process_system() = default;
};

}  // namespace detail
}  // namespace forkline
