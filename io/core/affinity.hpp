// Decides which worker's driver watches a descriptor whose task moves between workers.
//
// A worker that steals tasks to help with a burst must not keep their sockets. Each socket would
// later wake it for a single request, and going to sleep costs as much as the request. So a
// descriptor has a home worker, and moves only if its waits keep showing that another would be
// better.
#pragma once

#include <cstdint>

namespace forkline::detail {

/// The descriptor's lock guards this. Worker is `worker`, or a stand-in in tests.
template <class Worker>
class affinity {
public:
  /// The descriptor moves after this many consecutive waits that count against its home. It does
  /// not move sooner because a move costs two system calls.
  static constexpr int waits_away_before_moving = 8;

  /// Records a wait that starts on the worker `here`, which may become the home.
  void note_wait(Worker& here) noexcept {
    if (home_ == &here || home_ == nullptr) [[likely]] {
      home_ = &here;
      if (away_score_ != 0) --away_score_;
      return;
    }
    // A home that will poll soon serves the wait well enough. But a thief that never gets to park
    // is needed permanently.
    if (home_->load.will_catch_up_soon(here.load) && !here.load.is_saturated()) return;
    away_score_ += away_weight;
    if (away_score_ >= waits_away_before_moving * away_weight) {
      home_ = &here;
      away_score_ = 0;
    }
  }

  [[nodiscard]] bool is_home(const Worker& which) const noexcept { return home_ == &which; }

private:
  /// It takes this many waits at home to cancel out one that counted against it.
  static constexpr int away_weight = 2;

  Worker* home_ = nullptr;
  std::uint8_t away_score_ = 0;
};

}  // namespace forkline::detail
