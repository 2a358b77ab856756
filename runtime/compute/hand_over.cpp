#include <forkline/detail/compute/hand_over.hpp>

#include <memory>
#include <utility>

namespace forkline::detail {
namespace {

/// Unlike cancel(), this leaves alone the forwarded cancellations that the thread may be holding.
void cancel_stack(context& target) noexcept { cancel_subtree(target, cancel_batch_size); }

void renew(context& node) noexcept {
  node.unlink();
  node = context();
}

}  // namespace

void hand_over::close() noexcept {
  renew(body_);
  renew(*this);
}

bool hand_over::claim(fork_state& fork, computation* user) noexcept {
  hand_over& owner = owner_of(fork);
  open(owner, user);
  const spin_guard guard(owner.forks_lock_);
  if (fork.stage_ == stage::unwanted || cancel_requested(owner)) return false;
  fork.stage_ = stage::running;
  fork.thief_ = this;
  return true;
}

void hand_over::announce_failure(fork_state& fork) noexcept {
  hand_over& owner = owner_of(fork);
  const spin_guard guard(owner.forks_lock_);
  if (std::exchange(fork.stage_, stage::failing) == stage::failing) return;
  ++owner.failed_forks_;
  cancel_stack(owner.body_);
  if (owner.awaited_ != nullptr) stop_locked(*owner.awaited_);
}

bool hand_over::finish(fork_state& fork, ending ended) noexcept {
  const bool has_thrown = ended.how == ending::kind::threw;
  if (has_thrown) announce_failure(fork);
  hand_over& owner = owner_of(fork);
  const spin_guard guard(owner.forks_lock_);
  close();  // Under the lock, so that stop() cannot cancel *this afterwards.
  if (has_thrown) std::construct_at(&fork.error_, std::move(ended.error));
  return owner.end_locked(fork, has_thrown ? stage::threw : stage::returned);
}

bool hand_over::decline(fork_state& fork) noexcept {
  hand_over& owner = owner_of(fork);
  const spin_guard guard(owner.forks_lock_);
  return owner.end_locked(fork, stage::declined);
}

bool hand_over::end_locked(fork_state& fork, stage last) noexcept {
  fork.stage_ = last;
  if (awaited_ != &fork) return false;
  awaited_ = nullptr;
  return true;
}

void hand_over::stop_locked(fork_state& fork) noexcept {
  if (fork.stage_ == stage::offered) fork.stage_ = stage::unwanted;
  if (fork.stage_ == stage::running || fork.stage_ == stage::failing) cancel_stack(*fork.thief_);
}

bool hand_over::stop(fork_state& fork) noexcept {
  const spin_guard guard(forks_lock_);
  stop_locked(fork);
  return fork.stage_ == stage::failing || fork.stage_ == stage::threw;
}

bool hand_over::wait_for(fork_state& fork) noexcept {
  const spin_guard guard(forks_lock_);
  if (has_ended(fork)) return false;
  if (failed_forks_ != 0) stop_locked(fork);
  awaited_ = &fork;
  return true;
}

hand_over::ending hand_over::collect(fork_state& fork) noexcept {
  if (fork.stage_ == stage::declined) return {ending::kind::declined};
  if (fork.stage_ == stage::returned) return {ending::kind::returned};
  ending ended{ending::kind::threw, std::move(fork.error_)};
  std::destroy_at(&fork.error_);
  const spin_guard guard(forks_lock_);
  if (--failed_forks_ == 0) renew(body_);
  return ended;
}

}  // namespace forkline::detail
