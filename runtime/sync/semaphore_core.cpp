// The semaphore's slow paths. The protocol is described in detail/sync/semaphore_core.hpp.
#include <forkline/detail/sync/semaphore_core.hpp>

namespace forkline::detail {

bool semaphore_core::acquire_or_queue(request& waiting) noexcept {
  wait_queue::guard locked(waiters_);
  const case_id arriving = waiting.as_case();
  const choice_guard deciding(arriving);
  if (!arriving.can_win()) return false;
  std::size_t seen = state_.load(std::memory_order_relaxed);
  while ((seen & has_waiters) == 0) {
    const bool enough = can_acquire(seen, waiting.wanted);
    const std::size_t next = enough ? seen - waiting.wanted * unit : seen | has_waiters;
    if (try_update(seen, next, std::memory_order_acquire)) {
      if (!enough) break;
      arriving.win();
      return true;
    }
  }
  locked.push(waiting);
  return false;
}

bool semaphore_core::withdraw(semaphore_core* semaphore, request& waiting) noexcept {
  return wait_queue::withdraw(&semaphore->waiters_, waiting,
                              [=](wait_queue::guard& locked) { semaphore->grant(locked, 0); });
}

void semaphore_core::prepare_to_destroy(std::size_t permits, const char* message) noexcept {
  waiters_.prepare_to_destroy(message);
  if (available() != permits) abort_with(message);
}

void semaphore_core::release_contended(std::size_t count) noexcept {
  wait_queue::guard locked(waiters_);
  if (locked.front() != nullptr) return grant(locked, count);
  // The last waiter left before we got the lock, so others may be changing the word without it.
  state_.fetch_add(count * unit, std::memory_order_release);
}

void semaphore_core::grant(wait_queue::guard& locked, std::size_t released) noexcept {
  std::size_t free = state_.load(std::memory_order_relaxed) / unit + released;
  request* next = locked.front<request>();
  for (; next != nullptr && next->wanted <= free; next = locked.front<request>()) {
    if (locked.notify_or_drop(*next)) free -= next->wanted;
  }
  state_.store(free * unit + (next != nullptr ? has_waiters : 0), std::memory_order_release);
}

}  // namespace forkline::detail
