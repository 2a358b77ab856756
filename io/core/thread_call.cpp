// Has the blocking pool make an operation's call.
//
// A job refers to a descriptor, never to an operation, which may be withdrawn and gone before a
// thread is free. Each operation that starts to wait submits one job, and each job takes whichever
// operation of that descriptor has waited longest, if any. So there are never too few jobs, and the
// descriptor's lock decides between a thread and a cancellation. One that was taken runs to its
// end.
#include "io/core/descriptor.hpp"

#include <forkline/detail/pool/job_wait.hpp>

#include <new>

namespace forkline::detail {

class io_operation::thread_call {
public:
  explicit thread_call(descriptor_ref target) noexcept : target_(std::move(target)) {}
  thread_call(thread_call&&) noexcept = default;
  /// If the job could not be made or run, an operation fails in its place.
  ~thread_call() {
    if (io_operation* const taken = take()) deliver(*taken, outcome_no_thread);
  }

  void operator()() noexcept {
    if (io_operation* const taken = take()) deliver(*taken, taken->call_on_thread());
  }

private:
  io_operation* take() noexcept {
    const descriptor_ref target = std::move(target_);
    return target ? static_cast<io_operation*>(target->take_for_thread()) : nullptr;
  }

  static void deliver(io_operation& taken, std::int64_t outcome) noexcept {
    taken.outcome = outcome;
    taken.wake();
  }

  descriptor_ref target_;
};

bool io_operation::suspend_for_thread() noexcept {
  descriptor_ref held(target.get());
  if (!suspend(if_cancelled::end)) return false;  // Else *this may be gone from here on.
  try {
    const auto call = make_job(thread_call(std::move(held)));
    call->observe();
    submit_blocking(*call, if_running::wait);
  } catch (const std::bad_alloc&) {
    // The destructor of the thread_call has reported it.
  }
  return true;
}

std::int64_t io_operation::call_on_thread() noexcept {
  return target->system().perform(target->fd(), target->kind(), request);
}

}  // namespace forkline::detail
