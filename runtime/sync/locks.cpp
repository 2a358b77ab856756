// The out-of-line members of mutex, shared_mutex and semaphore. Each of them wraps a
// semaphore_core.
#include <forkline/mutex.hpp>
#include <forkline/semaphore.hpp>
#include <forkline/shared_mutex.hpp>

#include <string>

namespace forkline {

mutex::~mutex() {
  core_.prepare_to_destroy(
      1,
      "a mutex was destroyed while it was locked: it must outlive its guard and the tasks "
      "that wait for it");
}

shared_mutex::~shared_mutex() {
  core_.prepare_to_destroy(
      detail::max_permits,
      "a shared_mutex was destroyed while it was locked: it must outlive its guards and "
      "the tasks that wait for it");
}

result<shared_mutex::guard> shared_mutex::try_lock() noexcept {
  return detail::permit_wait<guard>::try_without_waiting(core_, detail::max_permits);
}

result<shared_mutex::shared_guard> shared_mutex::try_lock_shared() noexcept {
  return detail::permit_wait<shared_guard>::try_without_waiting(core_, 1);
}

semaphore::semaphore(std::size_t permits) : core_(permits), permits_(permits) {
  if (permits > max_permits) {
    throw usage_error("semaphore: `permits` is " + std::to_string(permits) +
                      ", more than it can count: give at most semaphore::max_permits");
  }
}

semaphore::~semaphore() {
  core_.prepare_to_destroy(
      permits_,
      "a semaphore was destroyed while a permit was held: it must outlive its permits and "
      "the tasks that wait for them");
}

result<semaphore::permit> semaphore::try_acquire(std::size_t count) {
  if (count > permits_) throw_too_many(count);
  return detail::permit_wait<permit>::try_without_waiting(core_, count);
}

void semaphore::throw_too_many(std::size_t count) const {
  throw usage_error("semaphore: `count` asks for " + std::to_string(count) + " permits, but only " +
                    std::to_string(permits_) +
                    " exist: ask for fewer, or make the semaphore with more");
}

}  // namespace forkline
