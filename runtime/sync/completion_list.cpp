// The protocol is described in detail/sync/completion_list.hpp.
#include <forkline/detail/sync/completion_list.hpp>

#include <utility>

namespace forkline::detail {

void completion_list::entry::on_done() noexcept {
  completion_list& list = *owner;
  wait_queue::guard locked(list.waiters_);
  list.done_.splice(list.done_.end(), list.running_, position);
  while (locked.front() != nullptr && list.take_locked(*locked.front<request>()))
    locked.notify_front();
}

completion_list::~completion_list() {
  while (cancellers_.load(std::memory_order_acquire) != 0) sleep_briefly();
  waiters_.prepare_to_destroy(
      "a completion_queue was destroyed while a task waited in its next(): cancel and await the "
      "task first");
  while (true) {
    entry* listening = nullptr;
    {
      const wait_queue::guard locked(waiters_);
      if (running_.empty()) return;
      listening = &running_.front();
    }
    // If the listener is no longer registered, on_done() has already returned. Either way the entry
    // leaves `running_`.
    if (listening->state->remove_listener(*listening)) listening->on_done();
  }
}

std::size_t completion_list::add(state_ptr<future_core> state) {
  std::list<entry> fresh(1);
  entry& added = fresh.front();
  added.owner = this;
  added.position = fresh.begin();
  added.state = state;  // Copied: the entry may be taken before add_listener() returns.
  std::size_t index = 0;
  {
    const wait_queue::guard locked(waiters_);
    index = added.index = added_++;
    running_.splice(running_.begin(), fresh);
  }
  if (!state->add_listener(added)) added.on_done();
  return index;
}

void completion_list::cancel() noexcept {
  cancellers_.fetch_add(1, std::memory_order_relaxed);
  while (const state_ptr<future_core> state = next_to_cancel()) state->cancel();
  // Release: pairs with the acquire in the destructor.
  cancellers_.fetch_sub(1, std::memory_order_release);
}

state_ptr<future_core> completion_list::next_to_cancel() noexcept {
  const wait_queue::guard locked(waiters_);
  if (running_.empty() || std::exchange(running_.front().cancel_requested, true)) return {};
  running_.splice(running_.end(), running_, running_.begin());
  return running_.back().state;
}

std::size_t completion_list::size() const noexcept {
  const wait_queue::guard locked(waiters_);
  return running_.size() + done_.size();
}

completion_list::take_result completion_list::try_take() noexcept {
  take_result out;
  const wait_queue::guard locked(waiters_);
  if (!take_locked(out)) out.error = errc::empty;
  return out;
}

bool completion_list::take_or_queue(request& waiting) noexcept {
  wait_queue::guard locked(waiters_);
  if (take_locked(waiting)) return true;
  locked.push(waiting);
  return false;
}

bool completion_list::take_locked(take_result& out) noexcept {
  if (done_.empty()) return running_.empty();
  out.taken.splice(out.taken.end(), done_, done_.begin());
  return true;
}

}  // namespace forkline::detail
