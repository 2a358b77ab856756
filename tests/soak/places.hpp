// The scheduling groups and strands that the loads of one runtime share.
#pragma once

#include <forkline/scheduling_group.hpp>
#include <forkline/strand.hpp>

#include <array>
#include <cstddef>

namespace soak {

/// Plain variables that only a strand protects, so that ThreadSanitizer checks the strand too.
class strand_state {
public:
  /// Aborts if the caller is not on the strand, or not alone on it.
  void touch();
  [[nodiscard]] std::size_t touches() const noexcept { return touches_; }

  forkline::strand strand;

private:
  bool is_in_use_ = false;
  std::size_t touches_ = 0;
};

/// It must outlive the runtime.
struct places {
  explicit places(std::size_t worker_count) : workers(worker_count) {}

  const std::size_t workers;
  std::array<forkline::scheduling_group, 2> groups{
      forkline::scheduling_group({.name = "low", .shares = 100}),
      forkline::scheduling_group({.name = "high", .shares = 4000})};
  std::array<strand_state, 2> strands;
};

}  // namespace soak
