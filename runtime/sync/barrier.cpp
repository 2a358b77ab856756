// The barrier. Its counts change only under the wait queue's lock, and the arrival that ends a
// round notifies every waiter before it unlocks. So the queue holds exactly the arrivals of the
// current round, and rounds need no generation number.
#include <forkline/barrier.hpp>

namespace forkline {
namespace detail {
namespace {

constexpr const char* no_party_message =
    "barrier: every party has dropped out: call arrive_and_drop() once for each party, as its last "
    "arrival";

}  // namespace

bool barrier_wait::arm() noexcept {
  wait_queue::guard locked(barrier_->waiters_);
  if (barrier_->waiting_ + 1 < barrier_->parties_) {
    ++barrier_->waiting_;
    locked.push(*this);
    return true;
  }
  has_no_party = barrier_->parties_ == 0;
  is_leader = true;
  barrier_->waiting_ = 0;
  locked.notify_all();
  return false;
}

after_cancel barrier_wait::on_cancel() noexcept {
  return wake_if(wait_queue::withdraw(&barrier_->waiters_, *this,
                                      [this](wait_queue::guard&) { --barrier_->waiting_; }));
}

bool barrier_wait::finish() {
  if (has_no_party) throw_usage_error(no_party_message);
  return is_leader;
}

}  // namespace detail

barrier::barrier(std::size_t parties) : parties_(parties) {
  if (parties == 0) {
    detail::throw_usage_error("barrier: `parties` is 0: give the number of tasks that meet at it");
  }
}

barrier::~barrier() {
  waiters_.prepare_to_destroy(
      "a barrier was destroyed while a task waited at it: end the round, or cancel and await the "
      "task, first");
}

void barrier::arrive_and_drop() {
  detail::wait_queue::guard locked(waiters_);
  if (parties_ == 0) detail::throw_usage_error(detail::no_party_message);
  if (--parties_ != waiting_ || waiting_ == 0) return;
  locked.front<detail::barrier_arrival>()->is_leader = true;
  waiting_ = 0;
  locked.notify_all();
}

}  // namespace forkline
