// Subscriptions form a singly linked list, which is changed under a mutex. A signal handler cannot
// take that mutex, so it may be walking the list while another thread unlinks a subscription. The
// subscription must not be freed until that handler has finished.
//
// The handler increments `handlers_running` and then reads the list. The destructor unlinks the
// subscription and then waits for `handlers_running` to be zero. Both sides are sequentially
// consistent, so either the handler misses the subscription, or the destructor sees its count.
#include "runtime/base/signal_table.hpp"

#include <array>
#include <cerrno>
#include <csignal>
#include <mutex>
#include <thread>

namespace forkline::detail {
namespace {

/// A mask has this many bits.
constexpr int last_signal = 64;

struct disposition {
  std::size_t subscriptions = 0;
  struct sigaction earlier{};
};

std::mutex table_mutex;
std::array<disposition, last_signal + 1> dispositions;
std::atomic<signal_subscription*> first_subscription{nullptr};
std::atomic<unsigned> handlers_running{0};

}  // namespace

bool can_catch_signal(int number) noexcept {
  // Returning from the handler of a fault would only repeat the fault.
  for (const int refused : {SIGKILL, SIGSTOP, SIGSEGV, SIGBUS, SIGFPE, SIGILL}) {
    if (number == refused) return false;
  }
  // The C library keeps a few signals for itself, and refuses even to show their dispositions.
  struct sigaction current{};
  return number >= 1 && number <= last_signal && ::sigaction(number, nullptr, &current) == 0;
}

signal_subscription::signal_subscription(std::uint64_t mask, std::function<void(int)> on_signal)
    : mask_(mask), on_signal_(std::move(on_signal)) {
  struct sigaction ours{};
  ours.sa_handler = handle;
  ours.sa_flags = SA_RESTART;
  const std::lock_guard guard(table_mutex);
  next_ = first_subscription.load();
  first_subscription = this;
  for (int number = 1; number <= last_signal; ++number) {
    if (wants(number) && dispositions[number].subscriptions++ == 0) {
      ::sigaction(number, &ours, &dispositions[number].earlier);
    }
  }
}

signal_subscription::~signal_subscription() {
  const std::lock_guard guard(table_mutex);
  for (int number = 1; number <= last_signal; ++number) {
    if (wants(number) && --dispositions[number].subscriptions == 0) {
      ::sigaction(number, &dispositions[number].earlier, nullptr);
    }
  }
  std::atomic<signal_subscription*>* link = &first_subscription;
  while (*link != this) link = &link->load()->next_;
  *link = next_.load();
  while (handlers_running != 0) std::this_thread::yield();
}

void signal_subscription::handle(int number) noexcept {
  const int interrupted_errno = errno;
  ++handlers_running;
  for (signal_subscription* each = first_subscription; each != nullptr; each = each->next_) {
    // A forked child inherits the list, but its signals must not reach its parent's sockets.
    if (each->wants(number) && each->process_ == ::getpid()) each->on_signal_(number);
  }
  --handlers_running;
  errno = interrupted_errno;
}

}  // namespace forkline::detail
