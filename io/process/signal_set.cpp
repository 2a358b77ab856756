// The signal handler sends the signal's number, as one byte, to the socket of each set that names
// it, and next() reads that socket. signalfd would need every thread to block the signal, which a
// library cannot arrange.
//
// The handler sets the signal's bit in the set's `pending` mask, and sends nothing if the bit was
// set already. The task that reads the byte clears the bit. So the socket never fills.
#include "io/backend/kernel.hpp"
#include "io/core/process_system.hpp"
#include "runtime/base/signal_table.hpp"

#include <forkline/io/signal_set.hpp>

namespace forkline {
namespace detail {
namespace {

std::uint64_t mask_of(std::initializer_list<int> signals) {
  if (signals.size() == 0) throw_usage_error("a signal_set needs a signal, such as SIGTERM");
  std::uint64_t mask = 0;
  for (const int number : signals) {
    if (!can_catch_signal(number)) {
      throw usage_error("signal " + std::to_string(number) +
                        " does not exist, cannot be caught or reports a fault: leave it out of "
                        "the signal_set");
    }
    mask |= signal_bit(number);
  }
  return mask;
}

}  // namespace

/// The half of a signal_set that runs in the signal handler.
struct signal_forwarder {
  void forward(int number) const noexcept {
    const std::uint64_t bit = signal_bit(number);
    if ((pending->fetch_or(bit) & bit) != 0) return;
    const auto byte = static_cast<std::uint8_t>(number);
    const io_request request{.action = io_action::write, .data = &byte, .size = 1};
    if (system.perform(outbox.fd(), descriptor_kind::socket, request) != 1)
      pending->fetch_and(~bit);
  }

  io_system& system = current_io_system();
  pid_t process = this_process();
  io_handle outbox;
  std::shared_ptr<pending_signals> pending = std::make_shared<pending_signals>(0);
  std::shared_ptr<void> subscription;  // It is last, so that it is destroyed first.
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
  pending_->fetch_and(~signal_bit(number_));
  return number_;
}

}  // namespace detail

signal_set::signal_set(std::initializer_list<int> signals)
    : forwarder_(std::make_unique<detail::signal_forwarder>()) {
  const std::uint64_t mask = detail::mask_of(signals);
  detail::signal_forwarder& forwarder = *forwarder_;
  result<detail::handle_pair> ends = forwarder.system.open_socket_pair();
  if (!ends) throw std::system_error(ends.error(), "forkline: signal_set");
  inbox_ = std::move(ends->first);
  forwarder.outbox = std::move(ends->second);
  forwarder.subscription = forwarder.system.processes().catch_signals(
      mask, [&forwarder](int number) { forwarder.forward(number); });
}

detail::signal_operation signal_set::next() {
  if (forwarder_ && forwarder_->process != detail::this_process()) {
    detail::throw_usage_error(
        "this signal_set was made before fork(), and would take the parent's signals: make a new "
        "one in the child");
  }
  return {inbox_.share(), forwarder_ ? forwarder_->pending : nullptr};
}

signal_set::signal_set(signal_set&&) noexcept = default;
signal_set& signal_set::operator=(signal_set&&) noexcept = default;
signal_set::~signal_set() = default;

}  // namespace forkline
