// A thread with a name and a stack size, which std::thread cannot give.
#pragma once

#include <pthread.h>

#include <cstddef>
#include <functional>
#include <string>

namespace forkline::detail {

/// It must be joined or detached before it is destroyed.
class thread {
public:
  thread() = default;
  thread(const thread&) = delete;
  thread& operator=(const thread&) = delete;

  /// A `stack_bytes` of 0 is the system's default. Throws std::system_error.
  void start(std::string name, std::size_t stack_bytes, std::function<void()> body);
  /// Neither does anything if the thread was never started.
  void join() noexcept;
  void detach() noexcept;

private:
  pthread_t handle_{};
  bool is_joinable_ = false;
};

/// "STEM-SUFFIX", with the stem cut so that it fits the 15 characters that Linux keeps.
[[nodiscard]] std::string thread_name(std::string stem, const std::string& suffix);

/// The scheduler whose end waits for the calling thread, so that it must not be awaited there.
[[nodiscard]] const void*& thread_owner() noexcept;

}  // namespace forkline::detail
