#include "runtime/stack/overflow_notice.hpp"

#include <forkline/detail/base/spin_lock.hpp>

#include <unistd.h>

#include <csignal>
#include <utility>

namespace forkline::detail {
namespace {

/// The earlier handler runs on this stack too, and may be a crash reporter that needs much of it.
constexpr std::size_t signal_stack_bytes = 256 * 1024;

// The model is initial-exec because, with any other, a thread's first access may call malloc.
[[gnu::tls_model("initial-exec")]] thread_local constinit const overflow_notice* of_this_thread =
    nullptr;

struct sigaction earlier_action;

stack_t present_signal_stack() noexcept {
  stack_t present{};
  sigaltstack(nullptr, &present);
  return present;
}

void pass_on(int number, siginfo_t* info, void* state) noexcept {
  const auto earlier = earlier_action.sa_handler;
  const bool is_sent = info->si_code <= 0;
  if (earlier == SIG_DFL || earlier == SIG_IGN) {
    if (is_sent && earlier == SIG_IGN) return;
    std::signal(number, SIG_DFL);  // A fault happens again when the handler returns.
    if (is_sent) std::raise(number);
    return;
  }
  if ((earlier_action.sa_flags & SA_RESETHAND) != 0) std::signal(number, SIG_DFL);
  if ((earlier_action.sa_flags & SA_SIGINFO) != 0) {
    earlier_action.sa_sigaction(number, info, state);
  } else {
    earlier(number);
  }
}

}  // namespace

struct overflow_notice::handler {
  static void handle(int number, siginfo_t* info, void* state) noexcept {
    const overflow_notice* const own = of_this_thread;
    if (own != nullptr && own->watched_ != nullptr && own->watched_->guards(info->si_addr)) {
      [[maybe_unused]] const auto written =
          write(STDERR_FILENO, own->message_.data(), own->message_.size());
    }
    pass_on(number, info, state);
  }

  /// A handler that came later may pass faults on to this one, so it is never replaced.
  static void install() noexcept {
    static constinit spin_lock lock;
    static constinit bool was_installed = false;
    const spin_guard guard(lock);
    struct sigaction action{};
    sigaction(SIGSEGV, nullptr, &action);
    if (std::exchange(was_installed, true) && action.sa_handler != SIG_DFL) return;
    earlier_action = action;
    action.sa_sigaction = handle;  // The earlier handler keeps its mask.
    action.sa_flags = SA_SIGINFO | SA_ONSTACK | (action.sa_flags & SA_NODEFER);
    sigaction(SIGSEGV, &action, nullptr);
  }
};

overflow_notice::overflow_notice(std::string_view message)
    : message_(message), signal_stack_(signal_stack_bytes) {
  handler::install();
  of_this_thread = this;
  if ((present_signal_stack().ss_flags & SS_DISABLE) == 0) return;
  const std::span<std::byte> memory = signal_stack_.usable();
  const stack_t own{.ss_sp = memory.data(), .ss_flags = 0, .ss_size = memory.size()};
  sigaltstack(&own, nullptr);
}

overflow_notice::~overflow_notice() {
  of_this_thread = nullptr;
  if (present_signal_stack().ss_sp != signal_stack_.usable().data()) return;
  const stack_t none{.ss_sp = nullptr, .ss_flags = SS_DISABLE, .ss_size = 0};
  sigaltstack(&none, nullptr);
}

}  // namespace forkline::detail
