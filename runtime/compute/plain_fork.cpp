// The slow paths of a fork, and the rule for which exception a join throws.
#include <forkline/detail/compute/plain_fork.hpp>

#include <forkline/detail/base/error_sink.hpp>
#include <forkline/detail/cancel/first_failure.hpp>
#include <forkline/detail/compute/fork_scope.hpp>

#include <exception>
#include <utility>

#include "runtime/compute/computation.hpp"

namespace forkline::detail {
namespace {

using ending = hand_over::ending;

[[noreturn]] void throw_again(std::exception_ptr error) {
  if (!error) throw cancelled();
  std::rethrow_exception(std::move(error));
}

}  // namespace

void compute_checkpoint() { computation::running().checkpoint(); }

fork_state& stolen_fork() noexcept { return *computation::running().stolen(); }

void plain_fork::run() noexcept { computation::start_stolen(*this); }

bool plain_fork::offer_slowly() {
  computation& owner = computation::running();
  owner.checkpoint();
  return owner.offer(*this);
}

bool plain_fork::join_stolen() {
  computation& owner = computation::running();
  ending ended = owner.join(*this);
  if (ended.how == ending::kind::threw) throw_again(std::move(ended.error));
  if (ended.how == ending::kind::returned) return true;
  owner.checkpoint();  // A thief declines the forks of a computation that is cancelled.
  return false;
}

void plain_fork::abandon() {
  if (this_worker().forks.retract()) throw;
  computation& owner = computation::running();
  const bool was_first = hand_over::owner_of(*this).stop(*this);
  ending ended = owner.join(*this);
  if (ended.how == ending::kind::returned) destroy_result();
  if (!ended.error) throw;

  std::exception_ptr own = current_failure();
  if (own && !was_first) std::swap(own, ended.error);
  if (own) report_error(*where, std::move(own));
  std::rethrow_exception(std::move(ended.error));
}

void fork_group::record_failure() noexcept {
  if (std::exception_ptr error = current_failure()) {
    if (auto first = fail_group(*this, std::move(error))) first_ = std::move(first);
  } else {
    cancel(*this);
  }
  if (stolen_ != nullptr) announce_failure(*stolen_);
}

void fork_group::fail() {
  record_failure();
  throw cancelled();
}

void fork_group::rethrow_first() {
  record_failure();  // A fork itself throws if the stack is full.
  throw_again(std::move(first_));
}

}  // namespace forkline::detail
