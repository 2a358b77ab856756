// What a hosted scheduler needs from its driver, beyond driver.hpp: another event loop, the host,
// does the waiting in place of driver::wait().
#pragma once

namespace forkline::detail {

class hosted_driver {
public:
  /// Returns the descriptor that the host watches. During the host's wait, it becomes readable when
  /// there is an event, wake() is called or `alarm_fd` becomes readable. Throws std::system_error.
  [[nodiscard]] virtual int open_to_host(int alarm_fd) = 0;

  /// The descriptor gets a new edge at once if `has_work`, or if a wake() is pending.
  virtual void begin_host_wait(bool has_work) noexcept = 0;
  /// Takes the events that made the descriptor readable, for the poll() that follows.
  virtual void end_host_wait() noexcept = 0;

protected:
  ~hosted_driver() = default;
};

}  // namespace forkline::detail
