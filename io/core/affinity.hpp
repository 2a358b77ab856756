// Which worker watches a descriptor, when its task runs now here and now there.
//
// A thief that helps with a burst must not keep the sockets that it served. Each would then wake it
// for a single request, and a sleep costs as much as the request. So a descriptor has a home, and
// moves only if its waits keep showing that the home is the wrong place.
#pragma once

#include <cstdint>

namespace forkline::detail {

/// Guarded by the descriptor's lock. Worker is `worker`, or a test's stand-in.
template <class Worker>
class affinity {
public:
  /// In a row. Under epoll a move costs two system calls.
  static constexpr int waits_away_before_moving = 8;

  /// At each wait, on `here`. Returns who is best placed to serve it: the home, or `here`.
  [[nodiscard]] Worker& choose(Worker& here) noexcept {
    if (home_ == &here || home_ == nullptr) [[likely]] {
      home_ = &here;
      if (away_score_ != 0) --away_score_;
      return here;
    }
    // A thief that never gets to sleep is needed for good.
    if (home_->load.will_catch_up_soon(here.load) && !here.load.has_been_awake_long())
      return *home_;
    away_score_ += away_weight;
    if (away_score_ >= waits_away_before_moving * away_weight) {
      home_ = &here;
      away_score_ = 0;
    }
    return here;
  }

  [[nodiscard]] bool is_home(const Worker& which) const noexcept { return home_ == &which; }

private:
  /// It takes this many waits at home to make up for a stray.
  static constexpr int away_weight = 2;

  Worker* home_ = nullptr;
  std::uint8_t away_score_ = 0;
};

}  // namespace forkline::detail
