// Tasks that compute for a given time on the simulated machine.
#pragma once

#include <forkline/task.hpp>
#include <forkline/when_all.hpp>

#include <cstdint>

#include "tests/policy/machine/machine.hpp"

namespace forkline::policy {

inline task<> job(std::int64_t job_ns) {
  machine::work(job_ns);
  co_return;
}

inline task<> two_jobs(std::int64_t job_ns) { co_await when_all(job(job_ns), job(job_ns)); }

}  // namespace forkline::policy
