// The signal handler only posts a semaphore, which is async-signal-safe. The listener's thread
// waits on that semaphore, and writes the dump.
#include "runtime/base/signal_table.hpp"
#include "runtime/base/standard_descriptors.hpp"
#include "runtime/diagnostics/dump.hpp"
#include "runtime/scheduler/scheduler.hpp"

#include <forkline/errors.hpp>
#include <forkline/runtime.hpp>
#include <forkline/task_dump.hpp>

#include <semaphore.h>

#include <csignal>
#include <mutex>
#include <optional>

namespace forkline {
namespace {

void print_dump(std::string_view dump) {
  detail::write_to_stderr("forkline: " + std::string(dump));
}

[[noreturn]] void refuse(int signal, const char* why) {
  throw usage_error("dump_on_signal: signal " + std::to_string(signal) + why);
}

/// Catches one signal, and lets a thread wait for it.
class signal_waiter {
public:
  explicit signal_waiter(int signal) {
    // Without this lock, two threads could both find the same signal free.
    static std::mutex checking;
    const std::lock_guard guard(checking);
    if (!detail::can_catch_signal(signal))
      refuse(signal, " cannot be used: try SIGUSR1 or SIGQUIT");
    struct sigaction current = {};
    sigaction(signal, nullptr, &current);
    if (current.sa_handler != SIG_DFL && current.sa_handler != SIG_IGN) {
      refuse(signal, " already has a handler: choose another");
    }
    sem_init(&arrivals_, 0, 0);
    subscription_.emplace(detail::signal_bit(signal), [this](int) { end_wait(); });
  }

  /// A burst of signals counts as one.
  void wait() noexcept {
    while (sem_wait(&arrivals_) != 0) {
    }
    while (sem_trywait(&arrivals_) == 0) {
    }
  }
  void end_wait() noexcept { sem_post(&arrivals_); }

private:
  sem_t arrivals_;  // On Linux it holds no resource, so it needs no sem_destroy().
  std::optional<detail::signal_subscription> subscription_;
};

}  // namespace

class dump_on_signal::listener {
public:
  listener(detail::scheduler& target, int signal, std::function<void(std::string_view)> write)
      : target_(target), write_(write ? std::move(write) : print_dump), signal_(signal) {
    thread_.start(detail::thread_name(target.options.thread_name, "dump"), 0, [this] { run(); });
  }
  listener(const listener&) = delete;
  listener& operator=(const listener&) = delete;

  ~listener() {
    if (process_.in_child()) return;                    // Where there is no thread to join.
    is_ending_.store(true, std::memory_order_relaxed);  // The semaphore publishes it.
    signal_.end_wait();
    thread_.join();
  }

private:
  void run() noexcept {
    for (signal_.wait(); !is_ending_.load(std::memory_order_relaxed); signal_.wait()) {
      try {
        write_(detail::dump_tasks(target_));
      } catch (...) {
        detail::report_error(target_.sink, std::current_exception());
      }
    }
  }

  detail::scheduler& target_;
  const std::function<void(std::string_view)> write_;
  const detail::fork_guard process_;
  signal_waiter signal_;
  std::atomic<bool> is_ending_{false};
  detail::thread thread_;
};

dump_on_signal::dump_on_signal(const runtime& target, int signal,
                               std::function<void(std::string_view)> write)
    : listener_(std::make_unique<listener>(target.scheduler(), signal, std::move(write))) {}

dump_on_signal::~dump_on_signal() = default;

}  // namespace forkline
