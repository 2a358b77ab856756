// A waiter for tests that build a cancellation tree by hand, with no runtime.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>

namespace forkline::testing {

/// It has no source, and only counts the calls of on_cancel().
class bare_waiter : public detail::waiter {
public:
  virtual ~bare_waiter() = default;

  /// Returns false if `current` is cancelled already.
  bool wait_in(detail::context& current) noexcept {
    where = &current;
    return suspend(detail::if_cancelled::end);
  }
  void leave() noexcept { where->remove_child(*this); }

  detail::after_cancel on_cancel() noexcept override {
    ++interruptions;
    return detail::after_cancel::nothing;
  }

  int interruptions = 0;  // Guarded by the context's lock.

private:
  bool arm() noexcept override { return true; }
  [[nodiscard]] const char* waits_for() const noexcept override { return "nothing"; }
  void run() noexcept override {}
};

}  // namespace forkline::testing
