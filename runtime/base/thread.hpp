// A thread with a name and a stack size, neither of which std::thread can set.
#pragma once

#include "runtime/base/cpu_mask.hpp"

#include <pthread.h>

#include <cstddef>
#include <functional>
#include <optional>
#include <string>

namespace forkline::detail {

/// This is glibc's default under the usual RLIMIT_STACK. musl's is only 128 KiB.
inline constexpr std::size_t usual_stack_bytes = std::size_t{8} << 20;

/// A thread that was started must be joined or detached before this object is destroyed.
class thread {
public:
  thread() = default;
  thread(const thread&) = delete;
  thread& operator=(const thread&) = delete;

  /// A `stack_bytes` of 0 selects the system's default, but at least `usual_stack_bytes`. Throws
  /// std::system_error on failure. The new thread does not inherit a pinning: see `unpinned`.
  void start(std::string name, std::size_t stack_bytes, std::function<void()> body);
  /// join() and detach() do nothing if the thread was never started, or is already joined or
  /// detached.
  void join() noexcept;
  void detach() noexcept;

private:
  pthread_t handle_{};
  bool is_joinable_ = false;
};

/// A new thread or process inherits the affinity of the thread that starts it, and would compete
/// with a pinned worker for its CPU. So while this object lives, a thread of forkline's has the
/// affinity with which it began. It does nothing on any other thread.
///
/// A thread whose affinity equals the main thread's does not count as pinned. That is the state
/// after `taskset -a` or a change of cpuset, which new threads must follow.
class [[nodiscard]] unpinned {
public:
  unpinned() noexcept;
  unpinned(const unpinned&) = delete;
  unpinned& operator=(const unpinned&) = delete;
  ~unpinned();

private:
  std::optional<cpu_mask> pinned_to_;
};

/// Returns "STEM-SUFFIX", with the stem shortened so that the name fits Linux's 15 characters.
[[nodiscard]] std::string thread_name(std::string stem, const std::string& suffix);

/// Returns true on a thread that thread::start() started.
[[nodiscard]] bool is_forkline_thread() noexcept;

/// A thread-local pointer to the scheduler that joins the calling thread when it is destroyed, or
/// null. Destroying that scheduler's runtime on this thread would deadlock.
[[nodiscard]] const void*& thread_owner() noexcept;

}  // namespace forkline::detail
