// Runs a fiber as an operation of the task that awaits it.
//
// A fiber never starts an operation on its own stack. To wait, it records the operation and
// switches back to the worker's stack, and the worker starts the operation there. This has three
// benefits: the fiber is fully suspended before anything can wake it, its stack needs room only for
// its own function, and to the scheduler it is a runnable like any other.
#include <forkline/fiber.hpp>

#include "runtime/stack/stack_switch.hpp"

namespace forkline {
namespace detail {
namespace {

class fiber;

thread_local constinit fiber* running = nullptr;

/// A compiler may cache the address of a thread_local across a stack switch, after which the fiber
/// can be on another thread. It cannot cache the result of this call.
[[gnu::noinline]] fiber* running_fiber() noexcept {
  asm volatile("" ::: "memory");
  return running;
}

/// A fiber is the slot of each operation that it awaits. The scheduler runs it in two cases: when
/// that operation has completed, and when a checkpoint preempted the fiber before the operation was
/// started.
class fiber final : slot<void> {
public:
  fiber(std::size_t stack_bytes, stack_body body, slot_base& out)
      : body_(body), out_(out), stack_(stack_bytes, call_body, this) {}

  /// Runs the fiber until it has to wait or its body returns. Returns true if the body has
  /// returned, in which case the fiber has deleted itself. After false, *this may also be gone,
  /// because another worker can resume it.
  [[nodiscard]] bool resume() noexcept {
    do {
      clear();
      wait_ = {};
      running = this;
      stack_.enter();
      running = nullptr;
      if (wait_.call == nullptr) {
        delete this;
        return true;
      }
      record_await();
      if (needs_checkpoint(this_worker()) && checkpoint(*this)) return false;
    } while (start_wait());
    return false;
  }

  /// Called on the fiber's stack.
  void suspend(fiber_wait wait, std::source_location place) noexcept {
    wait_ = wait;
    place_ = place;
    stack_.leave();
  }

private:
  static void call_body(void* self) noexcept {
    const fiber& own = *static_cast<fiber*>(self);
    own.body_.call(own.body_.object, own.out_);
  }

  [[nodiscard]] bool start_wait() noexcept { return wait_.call(wait_.object, *this); }

  void record_await() const noexcept { note_await(this_worker(), place_); }

  void run() noexcept override {
    slot_base& out = out_;
    record_await();
    if (status() == completion_status::pending && !start_wait()) return;
    if (resume()) this_worker().next = &out;
  }

  [[nodiscard]] await_site site() const noexcept override { return {place_, &out_}; }

  stack_body body_;
  slot_base& out_;
  fiber_wait wait_{};
  std::source_location place_;
  stack_switch stack_;
};

}  // namespace

bool start_fiber(std::size_t stack_bytes, stack_body body, slot_base& out) noexcept {
  try {
    return (new fiber(stack_bytes, body, out))->resume();
  } catch (...) {
    out.set_current_exception();
    return true;
  }
}

void suspend_fiber(fiber_wait wait, std::source_location place) {
  fiber* const self = running_fiber();
  if (self == nullptr) {
    throw_usage_error(
        "this_fiber::await() was called outside a fiber: call it under run_in_fiber(), use "
        "co_await in a task, or runtime::block_on() on a thread of your own");
  }
  self->suspend(wait, place);
}

}  // namespace detail

bool this_fiber::is_active() noexcept { return detail::running_fiber() != nullptr; }

}  // namespace forkline
