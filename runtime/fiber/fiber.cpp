// A fiber as an operation.
//
// A fiber starts nothing on its own stack. To wait, it notes what for and leaves, and the worker
// starts that. So a fiber has left before anything can wake it, its stack need only hold its own
// function, and the scheduler sees a job like any other.
#include <forkline/fiber.hpp>

#include <string>

#include "runtime/fiber/stack_switch.hpp"

namespace forkline {
namespace detail {
namespace {

class fiber;

thread_local constinit fiber* running = nullptr;

/// A compiler may keep a thread_local's address across a switch. It cannot keep this.
[[gnu::noinline]] fiber* running_fiber() noexcept {
  asm volatile("" ::: "memory");
  return running;
}

/// It is the slot of each wait. It runs as a job in two cases: once that wait has ended, and to
/// start one that a checkpoint put off.
class fiber final : slot<void> {
public:
  fiber(std::size_t stack_bytes, fiber_body body, slot_base& out)
      : body_(body), out_(out), stack_(stack_bytes, call_body, this) {}

  /// True if the body has ended, and then it has deleted itself. Else *this may be gone.
  [[nodiscard]] bool carry_on() noexcept {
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
      note_place();
      if (needs_checkpoint(this_worker()) && checkpoint(*this)) return false;
    } while (start_wait());
    return false;
  }

  /// On the fiber's stack.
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

  void note_place() const noexcept { note_await(this_worker(), place_); }

  void run() noexcept override {
    slot_base& out = out_;
    note_place();
    if (status() == completion_status::pending && !start_wait()) return;
    if (carry_on()) this_worker().next = &out;
  }

  [[nodiscard]] await_site site() const noexcept override { return {place_, &out_}; }

  fiber_body body_;
  slot_base& out_;
  fiber_wait wait_{};
  std::source_location place_;
  stack_switch stack_;
};

}  // namespace

void check_fiber_options(const fiber_options& options) {
  if (options.stack_bytes < fiber_options::min_stack_bytes ||
      options.stack_bytes > fiber_options::max_stack_bytes) {
    throw usage_error("run_in_fiber: `stack_bytes` is " + std::to_string(options.stack_bytes) +
                      ": give from " + std::to_string(fiber_options::min_stack_bytes) + " to " +
                      std::to_string(fiber_options::max_stack_bytes));
  }
}

bool start_fiber(std::size_t stack_bytes, fiber_body body, slot_base& out) noexcept {
  try {
    return (new fiber(stack_bytes, body, out))->carry_on();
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
