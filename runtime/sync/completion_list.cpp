// The protocol is in detail/completion_list.hpp.
#include <forkline/detail/sync/completion_list.hpp>

#include <utility>

namespace forkline::detail {

void completion_list::entry::on_done() noexcept {
  completion_list& list = *owner;
  wait_queue::section held(list.waiters_);
  list.done_.splice(list.done_.end(), list.running_, place);
  while (held.front() != nullptr && list.take_locked(*held.front<request>())) held.notify_front();
}

completion_list::~completion_list() {
  while (cancellers_.load(std::memory_order_acquire) != 0) native_locking::yield();
  waiters_.retire(
      "a completion_queue was destroyed while a task waited in its next(): cancel and await the "
      "task first");
  while (true) {
    entry* listening = nullptr;
    {
      const wait_queue::section held(waiters_);
      if (running_.empty()) return;
      listening = &running_.front();
    }
    // If it is too late for that, on_done() has returned.
    if (listening->state->remove_listener(*listening)) listening->on_done();
  }
}

std::size_t completion_list::add(state_ptr<future_core> state) {
  std::list<entry> fresh(1);
  entry& added = fresh.front();
  added.owner = this;
  added.place = fresh.begin();
  added.state = state;  // A copy, since the entry may be taken before add_listener() has returned.
  std::size_t index = 0;
  {
    const wait_queue::section held(waiters_);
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
  const wait_queue::section held(waiters_);
  if (running_.empty() || std::exchange(running_.front().was_told_to_cancel, true)) return {};
  running_.splice(running_.end(), running_, running_.begin());
  return running_.back().state;
}

std::size_t completion_list::size() const noexcept {
  const wait_queue::section held(waiters_);
  return running_.size() + done_.size();
}

void completion_list::try_take(immediate_request& asking) noexcept {
  const wait_queue::section held(waiters_);
  if (!take_locked(asking)) asking.error = errc::empty;
}

bool completion_list::take_or_queue(request& asking) noexcept {
  wait_queue::section held(waiters_);
  if (take_locked(asking)) return true;
  held.push(asking);
  return false;
}

bool completion_list::withdraw(completion_list* list, request& asking) noexcept {
  return wait_queue::withdraw(&list->waiters_, asking, [](wait_queue::section&) {});
}

bool completion_list::take_locked(request& asking) noexcept {
  if (done_.empty()) return running_.empty();
  asking.taken.splice(asking.taken.end(), done_, done_.begin());
  return true;
}

}  // namespace forkline::detail
