// Makes an operation's system call on a thread of the blocking pool.
//
// An operation may be cancelled and destroyed before a thread is free. So a job refers to the
// descriptor, and never to an operation. Each operation that starts to wait submits one job. Each
// job takes the operation that has waited longest on that descriptor, if there is one, so there are
// never too few jobs. A job and a cancellation both take an operation under the descriptor's lock,
// so only one of them gets it. Once a job has taken an operation, its call runs to the end.
#include "io/core/descriptor.hpp"

#include <forkline/detail/pool/job_wait.hpp>

#include <new>

namespace forkline::detail {

class io_operation::thread_call {
public:
  explicit thread_call(descriptor_ref target) noexcept : target_(std::move(target)) {}
  thread_call(thread_call&&) noexcept = default;
  /// If the job could not be made or never ran, this fails one waiting operation in its place.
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
  if (!suspend(if_cancelled::end)) return false;  // Otherwise *this may be gone from here on.
  try {
    const auto call = make_job(thread_call(std::move(held)));
    call->observe();
    submit_blocking(*call, if_running::wait);
  } catch (const std::bad_alloc&) {
    // The thread_call's destructor has already failed an operation.
  }
  return true;
}

std::int64_t io_operation::call_on_thread() noexcept {
  readiness& side = target->side_of(request);
  const std::uint32_t events = side.events();
  const std::int64_t got = target->system().perform_blocking(target->fd(), target->kind(), request);
  // A few files, such as /proc/kmsg, wait for input as a pipe does.
  if (got == -EAGAIN) side.mark_drained(events);
  return got;
}

}  // namespace forkline::detail
