#include "runtime/scheduler/fork_guard.hpp"

#include <forkline/detail/await/worker_core.hpp>
#include <forkline/errors.hpp>

#include <pthread.h>

#include <string>

#include "runtime/base/thread.hpp"

namespace forkline::detail {
namespace {

// It needs no lock: it is written only in a new child process, which has a single thread.
unsigned forks_so_far = 0;

void after_fork_in_child() noexcept {
  ++forks_so_far;
  thread_owner() = nullptr;
  become_external_thread();
}

}  // namespace

fork_guard::fork_guard() noexcept : forks_(&forks_so_far), generation_(forks_so_far) {
  [[maybe_unused]] static const int registered =
      pthread_atfork(nullptr, nullptr, after_fork_in_child);
}

bool fork_guard::in_child() const noexcept { return generation_ != *forks_; }

void fork_guard::check(const char* what) const {
  if (forks_ != &forks_so_far) {
    throw usage_error(std::string("the process holds two copies of forkline, and this ") + what +
                      " was made by the other one: link the program and its plug-ins to the "
                      "shared library");
  }
  if (!in_child()) return;
  throw usage_error(std::string("this ") + what +
                    " was made before fork(), and its threads are not in the child: make a new "
                    "one there, or fork first");
}

}  // namespace forkline::detail
