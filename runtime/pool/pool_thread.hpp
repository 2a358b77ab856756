// Turning a thread factory's answer into a thread.
#pragma once

#include <forkline/thread_pool_options.hpp>

#include <cstddef>
#include <functional>
#include <mutex>
#include <string>

#include "runtime/base/thread.hpp"

namespace forkline::detail {

/// Supplies the default name, and throws a usage_error for a field that is out of range.
void complete_settings(thread_settings& settings, const std::string& pool_name, std::size_t number);

/// Gives the calling thread its processors and priority. Throws std::system_error for what
/// the system refuses, after trying both.
void apply_settings(const thread_settings& settings);

/// A thread that another may come to join, or that may detach itself, before start() has returned.
class pool_thread {
public:
  /// Throws std::system_error.
  void start(const thread_settings& settings, std::function<void()> body);
  void join() noexcept;
  void detach() noexcept;

private:
  std::mutex mutex_;
  thread thread_;
};

}  // namespace forkline::detail
