// A wait that is always ready.
#pragma once

#include <forkline/detail/await/primitive_wait.hpp>

namespace forkline::detail {

/// A call that may be answered from memory awaits this first, so that it behaves like a real wait:
/// it notices cancellation, and a loop of such calls lets other tasks run.
class [[nodiscard]] cancellation_point final : public primitive_wait<cancellation_point, void> {
public:
  cancellation_point() noexcept {}

private:
  friend primitive_wait;

  bool attempt() noexcept { return true; }
  bool arm() noexcept override { return false; }
  after_cancel on_cancel() noexcept override { return after_cancel::nothing; }
  const char* waits_for() const noexcept override { return "nothing"; }
  void finish() noexcept {}
};

}  // namespace forkline::detail
