// Child processes.
#pragma once

#include <forkline/io/pipe.hpp>
#include <forkline/task.hpp>

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

namespace forkline {
namespace detail {

class child;

}  // namespace detail

enum class stdio : std::uint8_t {
  inherit,         ///< The child shares this process's stream.
  null,            ///< The child gets /dev/null.
  pipe,            ///< A new pipe, whose other end the `process` holds.
  same_as_output,  ///< The child's errors go where its output does. For `error` only.
};

/// Where one of a child's standard streams goes: a `stdio` value, or a descriptor. A descriptor is
/// borrowed for the call to start(). The child gets it in blocking mode, unless it is a listener.
/// Your own descriptor keeps its mode if it is a pipe or a terminal that can be opened through
/// /proc.
using redirection = std::variant<stdio, int>;

struct process_options {
  redirection input = stdio::inherit;
  redirection output = stdio::inherit;
  redirection error = stdio::inherit;
  /// The child's working directory. If it is empty, the child gets this process's.
  std::string directory = {};
  /// The child's whole environment, as "NAME=value" strings. If it is not set, the child gets this
  /// process's.
  std::optional<std::vector<std::string>> environment = {};
  /// If true, the child leads a new process group, so signals to it also reach the processes that
  /// it has started, even after the child itself has exited.
  bool own_group = false;
};

struct exit_status {
  int code = -1;   ///< The exit code, or -1 if a signal ended the child.
  int signal = 0;  ///< The signal that ended the child, or 0 if it exited.

  [[nodiscard]] bool succeeded() const noexcept { return code == 0; }
};

struct process_output {
  exit_status status;
  std::string output;
  std::string error;
};

/// Owns a child process. Destroying a process, or assigning to it, kills a child that is still
/// running with SIGKILL, along with what is left of its own group. That returns at once and leaves
/// no zombie. So the child of a cancelled task ends with that task.
///
/// Like any I/O object, it belongs to the runtime that first awaits it. Any thread may call id()
/// and send_signal(). After it has been moved from or detached, its calls fail with errc::closed.
class process {
public:
  /// The default limit on what communicate() reads from each of the child's two output streams.
  static constexpr std::size_t default_output_limit = std::size_t{16} << 20;

  /// Runs `arguments[0]`, which is looked up in this process's PATH if it has no slash. No shell is
  /// involved, and no runtime is needed. The call blocks its thread until the program is loaded, so
  /// a missing program is reported here. The child starts with no signal blocked, and with SIGPIPE
  /// and SIGCHLD at their defaults. Empty `arguments`, or a zero byte in any string, give EINVAL.
  /// After any error, the program has not run.
  static result<process> start(const std::vector<std::string>& arguments,
                               const process_options& options = {});

  /// Makes an empty object, which can be assigned to later.
  process() = default;
  process(process&&) noexcept = default;
  process& operator=(process&& other) noexcept;
  ~process();

  /// Returns the child's process id, or -1 if this object is empty.
  [[nodiscard]] pid_t id() const noexcept;

  /// These are the pipes to the child's standard streams. Each is closed unless it was asked for
  /// with stdio::pipe.
  [[nodiscard]] pipe_writer& input() noexcept { return input_; }
  [[nodiscard]] pipe_reader& output() noexcept { return output_; }
  [[nodiscard]] pipe_reader& error() noexcept { return error_; }

  /// Waits until the child has exited. It may be awaited again, and by several tasks, and it
  /// borrows nothing. Cancellation ends only the wait. A child that is blocked on a full pipe does
  /// not exit: see communicate(). If SIGCHLD is ignored, the kernel drops the status, and the wait
  /// ends with an error that equals std::errc::no_child_process.
  task<result<exit_status>> wait();

  /// Writes `input` and closes that pipe, while it reads the other two pipes to their ends. Then it
  /// waits for the child. The child need not read its input. More than `limit` bytes on either
  /// output pipe give errc::too_large. It borrows this object. An error or cancellation drops what
  /// was read, and leaves the child running.
  task<result<process_output>> communicate(std::string input = {},
                                           std::size_t limit = default_output_limit);

  /// Sends a signal to the child. Once wait() has seen the child exit, this fails with ESRCH, so it
  /// never reaches a later process with the same id. With `own_group`, it signals the group for as
  /// long as any member lives. Before Linux 6.9, or without pidfd, it then succeeds even if none
  /// does.
  result<> send_signal(int number) noexcept;

  /// Lets the child keep running, and closes its pipes. A background thread reaps it when it exits.
  void detach() noexcept;

private:
  std::shared_ptr<detail::child> child_;
  pipe_writer input_;
  pipe_reader output_;
  pipe_reader error_;
};

}  // namespace forkline
