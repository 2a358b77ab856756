// foreign.hpp describes the handshake between a task and its relay.
#include <forkline/detail/await/foreign.hpp>

namespace forkline::detail {

bool foreign_wait::start_relay(relay coroutine, slot_base& out) noexcept {
  worker_core& worker = this_worker();
  out_ = &out;
  where = worker.current;
  coroutine.promise->wait = this;
  relay_ = std::coroutine_handle<relay::promise_type>::from_promise(*coroutine.promise);
  relay_.resume();
  // Acquire: pairs with the exchange in relay_finished(), and makes the completion visible.
  if (!one_arrived_.load(std::memory_order_acquire) && suspend(if_cancelled::wait)) return false;
  spend_budget(worker);
  relay_.destroy();
  return true;
}

// Acquire and release: this exchange pairs with the one in relay_finished(), so that the side which
// comes second sees everything that the first wrote.
bool foreign_wait::arm() noexcept {
  return !one_arrived_.exchange(true, std::memory_order_acq_rel);
}

void foreign_wait::relay_finished() noexcept {
  if (one_arrived_.exchange(true, std::memory_order_acq_rel)) wake();
}

void foreign_wait::run() noexcept {
  leave_context();
  relay_.destroy();
  this_worker().next = out_;
}

}  // namespace forkline::detail
