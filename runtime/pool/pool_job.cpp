// The ways in which a job completes other than on a pool's thread: it is cancelled, rejected, or
// run by the caller.
#include <forkline/detail/pool/pool_job.hpp>
#include <forkline/errors.hpp>
#include <forkline/thread_pool_options.hpp>

#include "runtime/pool/pool_core.hpp"

namespace forkline {
namespace detail {

bool pool_job::cancel_unclaimed() noexcept {
  std::shared_ptr<pool_core> holder;
  {
    const spin_guard guard(claim_lock_);
    if (std::exchange(claimed_, true)) return false;
    if (pool != nullptr) holder = pool->shared_from_this();
  }
  if (holder) holder->withdraw(*this);
  complete_unstarted(nullptr, nullptr);
  return true;
}

bool try_complete_unstarted(job_ptr rejected, const std::exception_ptr& reason,
                            const error_sink& sink) noexcept {
  if (!rejected->claim()) return false;
  rejected->complete_unstarted(reason, sink);
  return true;
}

void discard(job_ptr rejected, const char* reason, const error_sink& sink) noexcept {
  if (!rejected->has_future) rejected->state().observe();
  try_complete_unstarted(std::move(rejected), make_error<rejected_execution>(reason), sink);
}

}  // namespace detail

rejected_job& rejected_job::operator=(rejected_job&& other) noexcept {
  rejected_job taken(std::move(other));
  job_.swap(taken.job_);
  return *this;
}

rejected_job::~rejected_job() {
  if (job_) {
    detail::discard(std::move(job_), "the thread pool was full, and on_rejected dropped this job",
                    nullptr);
  }
}

void rejected_job::operator()() {
  if (!job_) detail::throw_usage_error("this rejected_job was already called or moved from");
  const detail::job_ptr taken = std::move(job_);
  if (!taken->claim()) return;
  taken->invoke(std::stop_token());
  taken->complete(nullptr);
}

}  // namespace forkline
