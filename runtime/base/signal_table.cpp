// Subscriptions form a singly linked list, which is changed under a mutex. A signal handler cannot
// take that mutex, so it may be walking the list while another thread unlinks a subscription. The
// subscription must not be freed until that handler has finished.
//
// The handler increments `handlers_running` and then reads the list. The destructor unlinks the
// subscription and then waits for `handlers_running` to be zero. Both sides are sequentially
// consistent, so either the handler misses the subscription, or the destructor sees its count.
#include "runtime/base/signal_table.hpp"

#include "runtime/base/thread.hpp"

#include <pthread.h>
#include <semaphore.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <mutex>
#include <thread>

namespace forkline::detail {
namespace {

/// A mask has this many bits.
constexpr int last_signal = 64;

std::mutex table_mutex;
/// What each signal's action was before the table's handler replaced it.
std::array<struct sigaction, last_signal + 1> earlier_actions;
std::atomic<signal_subscription*> first_subscription{nullptr};
std::atomic<unsigned> handlers_running{0};

/// The child of a fork() lacks the threads that would unlock the mutex and leave the handler.
void prepare_for_forks() noexcept {
  [[maybe_unused]] static const int registered =
      ::pthread_atfork([] { table_mutex.lock(); }, [] { table_mutex.unlock(); },
                       [] {
                         handlers_running = 0;
                         table_mutex.unlock();
                       });
}

}  // namespace

pid_t this_process() noexcept { return ::getpid(); }

bool can_catch_signal(int number) noexcept {
  // Returning from the handler of a fault would only repeat the fault.
  for (const int refused : {SIGKILL, SIGSTOP, SIGSEGV, SIGBUS, SIGFPE, SIGILL}) {
    if (number == refused) return false;
  }
  // The C library keeps a few signals for itself, and refuses even to show their dispositions.
  struct sigaction current{};
  return number >= 1 && number <= last_signal && ::sigaction(number, nullptr, &current) == 0;
}

/// A thread that does nothing but leave some signals unblocked, so that it runs their handler.
class signal_subscription::receiver {
public:
  explicit receiver(const sigset_t& signals) {
    ::sem_init(&steps_, 0, 0);
    thread_.start("signals", 0, [this, signals] {
      await_step();
      ::pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
      await_step();
    });
  }
  receiver(const receiver&) = delete;
  receiver& operator=(const receiver&) = delete;
  ~receiver() {
    if (process_ != this_process()) return;  // The child of a fork() has no thread to join.
    ::sem_post(&steps_);
    thread_.join();
  }

  /// Call this once, when the handler is in place: a signal may be pending already.
  void unblock() noexcept { ::sem_post(&steps_); }

private:
  void await_step() noexcept {
    while (::sem_wait(&steps_) != 0) {
    }
  }

  const pid_t process_ = this_process();
  sem_t steps_;  // On Linux it holds no resource, so it needs no sem_destroy().
  thread thread_;
};

signal_subscription::signal_subscription(std::uint64_t mask, std::function<void(int)> on_signal)
    : mask_(mask), on_signal_(std::move(on_signal)) {
  sigset_t blocked{};
  ::pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
  sigset_t wanted{};
  bool wants_blocked = false;
  for (int number = 1; number <= last_signal; ++number) {
    if (!wants(number)) continue;
    sigaddset(&wanted, number);
    if (sigismember(&blocked, number) == 1) wants_blocked = true;
  }
  if (wants_blocked) receiver_ = std::make_unique<receiver>(wanted);
  subscribe();
  if (receiver_) receiver_->unblock();
}

void signal_subscription::subscribe() noexcept {
  struct sigaction ours{};
  ours.sa_handler = handle;
  ours.sa_flags = SA_RESTART;
  prepare_for_forks();
  const std::lock_guard guard(table_mutex);
  next_ = first_subscription.load();
  first_subscription = this;
  for (int number = 1; number <= last_signal; ++number) {
    if (!wants(number)) continue;
    struct sigaction found{};
    ::sigaction(number, &ours, &found);
    if (found.sa_handler == handle) continue;
    earlier_actions[number] = found;
    // If older subscriptions name the signal, the program has reset it since, as a forked daemon
    // does. They no longer count.
    for (signal_subscription* each = next_; each != nullptr; each = each->next_) {
      each->mask_ &= ~signal_bit(number);
    }
  }
}

signal_subscription::~signal_subscription() {
  receiver_.reset();  // Later signals stay pending, and do not meet the earlier disposition.
  const std::lock_guard guard(table_mutex);
  std::uint64_t unwanted = mask_;
  for (signal_subscription* each = first_subscription; each != nullptr; each = each->next_) {
    if (each != this) unwanted &= ~each->mask_;
  }
  for (int number = 1; number <= last_signal; ++number) {
    if ((unwanted & signal_bit(number)) != 0)
      ::sigaction(number, &earlier_actions[number], nullptr);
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
    if (each->wants(number) && each->process_ == this_process()) each->on_signal_(number);
  }
  --handlers_running;
  errno = interrupted_errno;
}

}  // namespace forkline::detail
