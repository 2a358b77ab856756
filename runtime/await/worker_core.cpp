// The pointer from a thread to its worker, and the errors for calls on the wrong kind of thread.
#include <forkline/detail/await/coroutine.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/errors.hpp>

#include <string>

#include "runtime/base/immortal.hpp"

namespace forkline::detail {
namespace {

constinit immortal<worker_core> external_core(std::in_place);

[[noreturn, gnu::cold, gnu::noinline]] void refuse(const char* subject, const char* reason) {
  throw usage_error(std::string(subject) + reason);
}

}  // namespace

extern "C" {
// This is marked as used because a link-time optimiser cannot see that inline assembly reads it.
[[gnu::used]] constinit thread_local worker_core* forkline_this_worker = &external_core.value;
}

constinit const void* const this_copy = &external_core;

void refuse_coroutine_of_other_copy(slot_base& out) noexcept {
  out.set_usage_error(
      "the process holds two copies of forkline, and this coroutine was made by the other one: "
      "link the program and its plug-ins to the shared library");
}

void become_external_thread() noexcept { forkline_this_worker = &external_core.value; }

bool checkpoint(runnable& rest) noexcept {
  if (executor* owner = this_worker().owner) return owner->checkpoint(rest);
  abort_with(
      "a task awaited on a thread that is no worker. In the child of a fork(), exec or make a "
      "new runtime; and never resume a task's handle yourself. If this is a plug-in's task, the "
      "process holds two copies of forkline: link both to the shared library");
}

void inline_poll() noexcept {
  if (executor* owner = this_worker().owner) owner->inline_poll();
}

void refuse_external_thread(const char* function) {
  refuse(function,
         " needs a runtime, and this thread is not one of its workers: call it in a task, or "
         "start one with forkline::run, runtime::block_on or runtime::spawn. If a task did "
         "call it, through a plug-in, the process holds two copies of forkline: link both to the "
         "shared library");
}

void refuse_on_worker(const char* function) {
  if (this_worker().owner == nullptr) return;
  if (in_simulation() && this_worker().current == nullptr) {
    refuse(function,
           " was called on a worker: a simulation runs its jobs there, and nothing else runs while "
           "one blocks. co_await the work in a task instead");
  }
  refuse(function,
         " was called on a worker, which must not block: co_await the work instead, or make the "
         "call inside run_blocking");
}

void refuse_in_simulation(const char* what) {
  if (!in_simulation()) return;
  refuse(what,
         " cannot be used in a simulation, because no seed can replay another thread: use spawn "
         "or run_blocking");
}

}  // namespace forkline::detail
