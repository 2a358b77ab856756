#include "runtime/compute/computation.hpp"

#include <forkline/detail/base/error_sink.hpp>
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
  self->forks_.open(*worker.current, self);
  self->root_ = body;
  self->out_ = &out;
  self->inherited_.place = last_await_of(worker);
  std::fegetenv(&self->inherited_.floating_point);
  return self->resume() && self->finish() != nullptr;
}

void computation::start_stolen(plain_fork& fork) noexcept {
  computation& owner = *hand_over::owner_of(fork).stack();
  try {
    std::unique_ptr<computation> self = stack_cache::take(owner.stack_bytes_);
    if (self->forks_.claim(fork, self.get())) {
      self->fork_ = &fork;
      self->inherited_ = owner.inherited_;
      return self.release()->run();
    }
    stack_cache::keep(std::move(self));
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the owner has a stack.
  }
  if (in_simulation()) --simulated_steals;
  if (hand_over::decline(fork)) this_worker().next = owner.take_over();
}

void computation::serve(void* self) noexcept {
  auto& own = *static_cast<computation*>(self);
  while (own.fork_ != nullptr || own.out_ != nullptr) {
    own.call_function();
    own.leave(request::finish);
  }
}

void computation::call_function() noexcept {
  using kind = hand_over::ending::kind;
  std::fesetenv(&inherited_.floating_point);
  if (fork_ == nullptr) return root_.call(root_.object, *out_);
  try {
    fork_->call_stolen();
    fork_ending_ = {kind::returned};
  } catch (...) {
    fork_ending_ = {kind::threw, current_failure()};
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
        if (computing_->wait_for(*subject_)) return false;
        break;
      case request::finish:
        return true;
    }
  }
}

void computation::enter() noexcept {
  worker& here = worker::here();
  note_await(here, inherited_.place);
  here.current = current_;
  here.computing = computing_;
  const std::uintptr_t outside = here.preemption.exchange_nesting_limit(here, stack_limit_);
  stack_cache::watch(&stack_.memory());
  stack_.enter();
  stack_cache::watch(nullptr);
  here.preemption.exchange_nesting_limit(here, outside);
  computing_ = std::exchange(here.computing, nullptr);
  current_ = here.current;
}

runnable* computation::finish() noexcept {
  this_worker().current = forks_.parent;
  runnable* next = std::exchange(out_, nullptr);
  if (plain_fork* const fork = std::exchange(fork_, nullptr)) {
    if (in_simulation()) --simulated_steals;
    computation& owner = *hand_over::owner_of(*fork).stack();
    if (forks_.finish(*fork, std::move(fork_ending_))) next = owner.take_over();
  } else {
    forks_.close();
  }
  stack_cache::keep(std::unique_ptr<computation>(this));
  return next;
}

runnable* computation::take_over() noexcept {
  if (this_worker().forks.empty()) return this;
  // It would mistake those entries for its own.
  where = current_;
  enqueue(*this);
  return nullptr;
}

void computation::leave(request wanted, plain_fork* subject) noexcept {
  request_ = wanted;
  subject_ = subject;
  stack_.leave();
}

computation& computation::running() noexcept {
  if (const hand_over* const innermost = this_worker().computing) return *innermost->stack();
  abort_with(
      "the child of a fork() returned from a function of a fork_join(): exec or _exit before that");
}

void computation::checkpoint() {
  if (this_worker().joins_until_inline_poll == 0) inline_poll();
  if (stack_pointer() < stack_limit_) {
    throw usage_error("compute() has run out of stack: its forks nest deeper than " +
                      std::to_string(stack_bytes_) +
                      " bytes allow. Raise compute_options::stack_bytes, or recurse less deeply");
  }
  if (this_worker().is_preemption_requested()) leave(request::checkpoint);
  if (cancel_requested(*this_worker().current)) {
    expect_cancellation();
    throw cancelled();
  }
}

void computation::expect_cancellation() noexcept {
  store_relaxed(this_worker().stack_limit, worker_core::preemption_requested);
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
  hand_over::ending ended = hand_over::owner_of(fork).collect(fork);
  if (cancel_requested(*this_worker().current)) expect_cancellation();
  return ended;
}

bool start_computation(std::size_t stack_bytes, stack_body body, slot_base& out) noexcept {
  return computation::start(stack_bytes, body, out);
}

}  // namespace forkline::detail
