#include "io/backend/kernel.hpp"
#include "io/core/process_system.hpp"
#include "runtime/scheduler/fork_guard.hpp"

#include <forkline/io/process.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/propagate.hpp>
#include <forkline/when_all.hpp>

#include <csignal>
#include <mutex>

namespace forkline {

/// What a `process` shares with the tasks that wait for it. Any thread may use it.
class detail::child {
public:
  /// Call this once, before another thread can see the child.
  void take(std::unique_ptr<started_child> started) noexcept {
    id_ = started->id();
    started_ = std::move(started);
    // Descriptors may be scarcer later. If this fails, wait() tries again and reports it.
    static_cast<void>(watch());
  }

  [[nodiscard]] pid_t id() const noexcept { return id_; }

  /// Returns a descriptor that becomes readable when the child exits.
  result<descriptor_ref> watch() noexcept {
    if (parent_.in_child()) return errno_code(ECHILD);
    const std::lock_guard guard(mutex_);
    if (!started_) return errc::closed;
    if (!exited_.share()) {
      result<io_handle> made = started_->watch();
      if (!made) return made.error();
      exited_ = *std::move(made);
    }
    return exited_.share();
  }

  /// Call this once that descriptor is readable. Later calls return the same.
  result<exit_status> collect() noexcept {
    const std::lock_guard guard(mutex_);
    if (!status_ && started_) status_.emplace(started_->collect());
    return status_ ? *status_ : errc::closed;
  }

  result<> send_signal(int number) noexcept {
    // After a fork() the child is our sibling, and the mutex may be held by a missing thread.
    if (parent_.in_child()) return errno_code(ESRCH);
    const std::lock_guard guard(mutex_);
    return started_ ? started_->send_signal(number) : errno_code(ESRCH);
  }

  /// Ends the waits for the child, and arranges for it to be reaped whenever it exits.
  void abandon() noexcept {
    if (parent_.in_child()) return;
    std::unique_lock guard(mutex_);
    const std::unique_ptr<started_child> dropped = std::move(started_);
    guard.unlock();  // Closing may complete a wait, which takes the lock.
    exited_.close();
  }

private:
  fork_guard parent_;
  pid_t id_ = -1;

  std::mutex mutex_;  // Guards the members below.
  std::unique_ptr<started_child> started_;
  io_handle exited_;  // It does not change once `started_` is null.
  std::optional<result<exit_status>> status_;
};

namespace {

using detail::has_zero_byte;

class [[nodiscard]] exit_wait final : public detail::io_awaitable<exit_wait, result<exit_status>> {
public:
  exit_wait(detail::child& child, detail::descriptor_ref exited) noexcept
      : io_awaitable(std::move(exited), {.action = detail::io_action::wait_readable}),
        child_(&child) {}

private:
  friend io_awaitable;

  const char* waits_for() const noexcept override { return "a child process"; }
  result<exit_status> finish() const { return outcome < 0 ? failure() : child_->collect(); }

  detail::child* child_;
};

task<result<exit_status>> wait_for(std::shared_ptr<detail::child> child) {
  if (!child) co_return errc::closed;
  result<detail::descriptor_ref> exited = child->watch();
  if (!exited) co_return exited.error();
  co_return co_await or_end(exit_wait(*child, *std::move(exited)));
}

task<result<>> write_input(pipe_writer& to, const std::string& bytes) {
  if (!to.is_open()) co_return result<>();
  const result<> written = co_await or_end(to.write_all(bytes));
  to.close();
  co_return written.error() == std::errc::broken_pipe ? result<>() : written;
}

task<result<std::string>> collect(pipe_reader& from, std::size_t limit) {
  if (!from.is_open()) co_return std::string();
  co_return co_await or_end(read_all(from, limit));
}

}  // namespace

result<process> process::start(const std::vector<std::string>& arguments,
                               const process_options& options) {
  const redirection merged = stdio::same_as_output;
  if (options.input == merged || options.output == merged) {
    detail::throw_usage_error("stdio::same_as_output is for process_options::error only");
  }
  if (arguments.empty() || std::ranges::any_of(arguments, has_zero_byte) ||
      has_zero_byte(options.directory) ||
      (options.environment && std::ranges::any_of(*options.environment, has_zero_byte))) {
    return detail::errno_code(EINVAL);
  }
  // This is allocated first, so that nothing can fail once the program runs.
  auto child = std::make_shared<detail::child>();
  std::array<detail::io_handle, 3> pipes;
  auto running = detail::current_io_system().processes().spawn(arguments, options, pipes);
  if (!running) return running.error();
  child->take(*std::move(running));
  process started;
  started.child_ = std::move(child);
  started.input_ = pipe_writer(std::move(pipes[0]));
  started.output_ = pipe_reader(std::move(pipes[1]));
  started.error_ = pipe_reader(std::move(pipes[2]));
  return started;
}

process& process::operator=(process&& other) noexcept {
  process taken(std::move(other));
  std::swap(child_, taken.child_);
  std::swap(input_, taken.input_);
  std::swap(output_, taken.output_);
  std::swap(error_, taken.error_);
  return *this;
}

process::~process() {
  static_cast<void>(send_signal(SIGKILL));
  detach();
}

pid_t process::id() const noexcept { return child_ ? child_->id() : -1; }

task<result<exit_status>> process::wait() { return wait_for(child_); }

task<result<process_output>> process::communicate(std::string input, std::size_t limit) {
  if (!input.empty() && !input_.is_open()) {
    throw usage_error(
        "communicate() has input but no open pipe for it: start the process with "
        "`.input = stdio::pipe`");
  }
  auto streams = co_await or_end(
      try_all(write_input(input_, input), collect(output_, limit), collect(error_, limit)));
  if (!streams) co_return streams.error();
  const exit_status status = co_await propagate(wait());
  co_return process_output{.status = status,
                           .output = std::move(std::get<1>(*streams)),
                           .error = std::move(std::get<2>(*streams))};
}

result<> process::send_signal(int number) noexcept {
  return child_ ? child_->send_signal(number) : errc::closed;
}

void process::detach() noexcept {
  input_.close();
  output_.close();
  error_.close();
  if (child_) std::exchange(child_, nullptr)->abandon();
}

}  // namespace forkline
