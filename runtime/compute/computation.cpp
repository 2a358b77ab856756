#include "runtime/compute/computation.hpp"

#include <forkline/detail/base/fair_draw.hpp>

#include <memory>
#include <string>
#include <utility>

#include "runtime/compute/stack_cache.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline::detail {
namespace {

/// Each stack has this much beyond the size that was asked for. A fork that finds the rest used up
/// still has room to poll and to throw.
constexpr std::size_t reserve_bytes = 128 * 1024;

/// In a simulation every fork that is offered is stolen, and takes a stack. So only this many are
/// out at once, as if there were that many thieves.
constexpr std::size_t simulated_thieves = 16;
thread_local constinit std::size_t simulated_steals = 0;

}  // namespace

computation::computation(std::size_t stack_bytes)
    : stack_bytes_(stack_bytes),
      stack_(stack_bytes + reserve_bytes, serve, this),
      stack_limit_(reinterpret_cast<std::uintptr_t>(stack_.memory().usable().data()) +
                   reserve_bytes) {}

computation::~computation() { stack_.enter(); }  // With no function to call, serve() returns.

bool computation::start(std::size_t stack_bytes, stack_body body, slot_base& out) noexcept {
  worker_core& worker = this_worker();
  if (cancel_requested(*worker.current)) {
    out.set_cancelled();
    return true;
  }
  computation* self = nullptr;
  try {
    self = stack_cache::take(stack_bytes).release();
  } catch (...) {
    out.set_current_exception();
    return true;
  }
  self->open(*worker.current);
  self->root_ = body;
  self->out_ = &out;
  self->place_ = last_await_of(worker);
  return self->resume() && self->finish() != nullptr;
}

void computation::start_stolen(plain_fork& fork) noexcept {
  auto& owner = static_cast<computation&>(owner_of(fork));
  try {
    std::unique_ptr<computation> self = stack_cache::take(owner.stack_bytes_);
    if (self->claim(fork)) {
      self->fork_ = &fork;
      self->place_ = owner.place_;
      return self.release()->run();
    }
    stack_cache::keep(std::move(self));
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the owner has a stack.
  }
  if (in_simulation()) --simulated_steals;
  if (decline(fork)) this_worker().next = owner.take_over();
}

void computation::serve(void* self) noexcept {
  for (auto& own = *static_cast<computation*>(self); own.fork_ != nullptr || own.out_ != nullptr;
       own.leave(request::finish)) {
    if (own.fork_ == nullptr) {
      own.root_.call(own.root_.object, *own.out_);
      continue;
    }
    try {
      own.fork_->call_stolen();
      own.fork_ending_ = {ending::kind::returned};
    } catch (const cancelled&) {
      own.fork_ending_ = {ending::kind::threw};
    } catch (...) {
      own.fork_ending_ = {ending::kind::threw, std::current_exception()};
    }
  }
}

void computation::run() noexcept {
  if (resume()) this_worker().next = finish();
}

bool computation::resume() noexcept {
  while (true) {
    enter();
    switch (request_) {
      case request::checkpoint:
        if (detail::checkpoint(*this)) return false;
        break;
      case request::simulated_offer:
        push_fork(this_worker(), *subject_);
        break;
      case request::join:
        if (wait_for(*subject_)) return false;
        break;
      case request::finish:
        return true;
    }
  }
}

void computation::enter() noexcept {
  worker& here = worker::here();
  note_await(here, place_);
  here.current = &body();
  here.computing = this;
  const std::uintptr_t outside = here.preemption.exchange_nesting_limit(here, stack_limit_);
  stack_cache::watch(&stack_.memory());
  stack_.enter();
  stack_cache::watch(nullptr);
  here.preemption.exchange_nesting_limit(here, outside);
  here.computing = nullptr;
}

runnable* computation::finish() noexcept {
  context* const outer = parent;
  this_worker().current = outer;
  runnable* next = std::exchange(out_, nullptr);
  if (plain_fork* const fork = std::exchange(fork_, nullptr)) {
    if (in_simulation()) --simulated_steals;
    const bool is_awaited = hand_over::finish(*fork, std::move(fork_ending_));
    if (is_awaited) next = static_cast<computation*>(outer)->take_over();
  } else {
    close();
  }
  stack_cache::keep(std::unique_ptr<computation>(this));
  return next;
}

runnable* computation::take_over() noexcept {
  if (this_worker().forks.empty()) return this;
  // It would mistake those entries for its own.
  where = &body();
  enqueue(*this);
  return nullptr;
}

void computation::leave(request wanted, plain_fork* subject) noexcept {
  request_ = wanted;
  subject_ = subject;
  stack_.leave();
}

void computation::checkpoint() {
  if (stack_pointer() < stack_limit_) {
    throw usage_error("compute() has run out of stack: its forks nest deeper than " +
                      std::to_string(stack_bytes_) +
                      " bytes allow. Raise compute_options::stack_bytes, or recurse less deeply");
  }
  if (this_worker().joins_until_inline_poll == 0) inline_poll();
  if (this_worker().is_preemption_requested()) leave(request::checkpoint);
  if (!cancel_requested(body())) return;
  // If the caller swallows the exception, the next fork throws again.
  store_relaxed(this_worker().stack_limit, worker_core::preemption_requested);
  throw cancelled();
}

bool computation::offer(plain_fork& fork) noexcept {
  if (!in_simulation()) {
    push_fork(this_worker(), fork);
    return true;
  }
  if (simulated_steals == simulated_thieves || fair_draw(2) == 0) return false;
  ++simulated_steals;
  leave(request::simulated_offer, &fork);  // Other tasks may run before the push returns.
  return true;
}

hand_over::ending computation::join(plain_fork& fork) noexcept {
  leave(request::join, &fork);
  return collect(fork);
}

bool start_computation(std::size_t stack_bytes, stack_body body, slot_base& out) noexcept {
  return computation::start(stack_bytes, body, out);
}

}  // namespace forkline::detail
