// A handler sends the signal's number, as one byte, to the socket of each set that names it.
// signalfd would need every thread to block the signal, which a library cannot arrange. A signal
// that is pending in a set is not sent again, so the socket never fills.
//
// The handler can take no lock, so it counts itself in `handlers_running` and walks the list as it
// finds it. Whoever unlinks a subscription then waits for that count to be zero. Both sides are
// sequentially consistent: either the handler misses the subscription, or its count is seen.
#include "io/backend/unique_fd.hpp"

#include <forkline/io/signal_set.hpp>

#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <mutex>
#include <string>
#include <thread>

namespace forkline {
namespace detail {
namespace {

/// As many as a mask has bits.
constexpr int last_signal = 64;

constexpr std::uint64_t bit_of(int number) noexcept { return std::uint64_t{1} << (number - 1); }

struct disposition {
  std::size_t sets = 0;
  struct sigaction earlier{};
};

// Changed under the mutex. The handler reads the list without it.
std::mutex subscriptions_mutex;
std::array<disposition, last_signal + 1> dispositions;
std::atomic<signal_subscription*> first_subscription{nullptr};
std::atomic<unsigned> handlers_running{0};

/// Returning from the handler of a fault would only repeat the fault.
bool can_be_awaited(int number) noexcept {
  for (const int refused : {SIGKILL, SIGSTOP, SIGSEGV, SIGBUS, SIGFPE, SIGILL}) {
    if (number == refused) return false;
  }
  // The C library keeps a few for itself, and refuses even to show their dispositions.
  struct sigaction current{};
  return number >= 1 && number <= last_signal && ::sigaction(number, nullptr, &current) == 0;
}

std::uint64_t mask_of(std::initializer_list<int> signals) {
  if (signals.size() == 0) throw_usage_error("a signal_set needs a signal, such as SIGTERM");
  std::uint64_t mask = 0;
  for (const int number : signals) {
    if (!can_be_awaited(number)) {
      throw usage_error("signal " + std::to_string(number) +
                        " does not exist, cannot be caught or reports a fault: leave it out of "
                        "the signal_set");
    }
    mask |= bit_of(number);
  }
  return mask;
}

}  // namespace

class signal_subscription {
public:
  signal_subscription(std::uint64_t wanted, unique_fd outbox,
                      std::shared_ptr<pending_signals> pending)
      : wanted_(wanted), outbox_(std::move(outbox)), pending_(std::move(pending)) {
    struct sigaction ours{};
    ours.sa_handler = on_signal;
    ours.sa_flags = SA_RESTART;
    const std::lock_guard guard(subscriptions_mutex);
    next_ = first_subscription.load();
    first_subscription = this;
    for (int number = 1; number <= last_signal; ++number) {
      if (wants(number) && dispositions[number].sets++ == 0) {
        ::sigaction(number, &ours, &dispositions[number].earlier);
      }
    }
  }
  signal_subscription(const signal_subscription&) = delete;
  signal_subscription& operator=(const signal_subscription&) = delete;

  ~signal_subscription() {
    const std::lock_guard guard(subscriptions_mutex);
    for (int number = 1; number <= last_signal; ++number) {
      if (wants(number) && --dispositions[number].sets == 0) {
        ::sigaction(number, &dispositions[number].earlier, nullptr);
      }
    }
    std::atomic<signal_subscription*>* link = &first_subscription;
    while (*link != this) link = &link->load()->next_;
    *link = next_.load();
    while (handlers_running != 0) std::this_thread::yield();
  }

  [[nodiscard]] bool is_inherited() const noexcept { return ::getpid() != process_; }

private:
  [[nodiscard]] bool wants(int number) const noexcept { return (wanted_ & bit_of(number)) != 0; }

  static void on_signal(int number) noexcept {
    const int interrupted_errno = errno;
    ++handlers_running;
    for (signal_subscription* each = first_subscription; each != nullptr; each = each->next_) {
      each->offer(number);
    }
    --handlers_running;
    errno = interrupted_errno;
  }

  void offer(int number) noexcept {
    // A forked child shares the socket, and its signals are not its parent's.
    if (!wants(number) || is_inherited()) return;
    if ((pending_->fetch_or(bit_of(number)) & bit_of(number)) != 0) return;
    const auto byte = static_cast<std::uint8_t>(number);
    if (::send(outbox_.get(), &byte, 1, MSG_NOSIGNAL) != 1) pending_->fetch_and(~bit_of(number));
  }

  const std::uint64_t wanted_;
  const pid_t process_ = ::getpid();
  const unique_fd outbox_;
  const std::shared_ptr<pending_signals> pending_;
  std::atomic<signal_subscription*> next_{nullptr};
};

std::int64_t signal_operation::prepare() noexcept {
  request.data = &number_;
  return 0;
}

int signal_operation::finish() {
  if (outcome <= 0) {
    throw std::system_error(outcome == 0 ? make_error_code(errc::closed) : failure(),
                            "forkline: signal_set::next()");
  }
  pending_->fetch_and(~bit_of(number_));
  return number_;
}

}  // namespace detail

signal_set::signal_set(std::initializer_list<int> signals)
    : pending_(std::make_shared<detail::pending_signals>(0)) {
  const std::uint64_t wanted = detail::mask_of(signals);
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data()) < 0) {
    throw std::system_error(detail::errno_code(errno), "forkline: signal_set");
  }
  detail::unique_fd outbox(ends[1]);
  inbox_ = detail::io_handle::own(ends[0], detail::descriptor_kind::socket).value();
  subscription_ =
      std::make_unique<detail::signal_subscription>(wanted, std::move(outbox), pending_);
}

detail::signal_operation signal_set::next() {
  if (subscription_ && subscription_->is_inherited()) {
    detail::throw_usage_error(
        "this signal_set was made before fork(), and would take the parent's signals: make a new "
        "one in the child");
  }
  return {inbox_.share(), pending_};
}

signal_set::signal_set(signal_set&&) noexcept = default;
signal_set& signal_set::operator=(signal_set&&) noexcept = default;
signal_set::~signal_set() = default;

}  // namespace forkline
