#include "tests/model/check.hpp"

#include <forkline/detail/compute/hand_over.hpp>

#include <memory>

namespace forkline::detail {
namespace {

using model::access;
using model::require;

/// An owner nests some forks, as fork_join() does, while two thieves steal them. A thread stands
/// for each stack. Everything is freed as early as the protocol allows.
///
/// One function may throw: a fork, or the owner's innermost code. Its exception is caught just
/// outside the fork at `catch_level_`. The forks that it must cancel run until it has.
class stolen_forks {
public:
  stolen_forks() {
    root_.parent = nullptr;
    deque_.open(2, 1 + model::choose(levels));
    owner_->open(root_, nullptr);
    const model::thread first([this] { steal(); });
    const model::thread second([this] { steal(); });
    require(!descend(0));
    owner_->close();
    owner_.reset();
    require(root_.cancelled_contexts.load(std::memory_order_relaxed) == 0);
    is_over_.store(true, std::memory_order_relaxed);
  }

private:
  static constexpr unsigned levels = 3;
  using kind = hand_over::ending::kind;

  struct fork final : fork_state {
    void run() noexcept override {}

    // These are not atomic, so a missing ordering is a race.
    unsigned level = 0;
    int calls = 0;
  };

  [[nodiscard]] bool throws(const fork& called) const {
    return called.level == catch_level_ && !owner_throws_;
  }

  /// Returns true if it ends with an exception.
  bool descend(unsigned level) {
    if (level == levels) {
      model::dawdle(8);
      return owner_throws_ && catch_level_ != levels;
    }
    const auto offered = std::make_unique<fork>();
    offered->where = owner_.get();
    offered->level = level;
    require(deque_.try_push_deep(offered.get()) || deque_.push(offered.get()));
    const bool has_failed = join(*offered, descend(level + 1));
    if (level > catch_level_) return has_failed;
    require(has_failed == (level == catch_level_));
    require(!cancel_requested(owner_->body()));
    return false;
  }

  bool join(fork& offered, bool is_unwinding) {
    kind how = kind::declined;
    if (!deque_.retract()) {
      if (is_unwinding) owner_->stop(offered);
      if (owner_->wait_for(offered)) {
        // Acquire: stands for the thief's thread going on with the owner's stack.
        while (!is_continued_.exchange(false, std::memory_order_acquire)) model::yield();
      }
      how = owner_->collect(offered).how;
    }
    require(offered.calls == (how == kind::declined ? 0 : 1));
    return is_unwinding || (how == kind::declined ? throws(offered) : how == kind::threw);
  }

  void steal() {
    while (!is_over_.load(std::memory_order_relaxed)) {
      auto* const stolen = static_cast<fork*>(deque_.steal());
      if (stolen == nullptr) {
        model::yield();
      } else if (run_stolen(*stolen)) {
        require(!is_continued_.exchange(true, std::memory_order_release));
      }
    }
  }

  /// Returns true if the thief must continue the owner.
  bool run_stolen(fork& stolen) const {
    const auto thief = std::make_unique<hand_over>();
    const bool has_no_stack = !throws(stolen) && model::choose(8) == 0;
    if (has_no_stack || !thief->claim(stolen, nullptr)) return hand_over::decline(stolen);
    ++stolen.calls;
    model::dawdle(8);
    if (stolen.level < catch_level_) {
      require(!cancel_requested(thief->body()));
      return thief->finish(stolen, {kind::returned});
    }
    while (!throws(stolen) && !cancel_requested(thief->body())) model::yield();
    if (model::choose(2) == 0) hand_over::announce_failure(stolen);
    model::dawdle(8);
    return thief->finish(stolen, {kind::threw});
  }

  const unsigned catch_level_ = model::choose(levels + 1);  // If it is `levels`, nothing throws.
  const bool owner_throws_ = model::choose(2) == 0;
  cancel_scope root_;
  std::unique_ptr<hand_over> owner_ = std::make_unique<hand_over>();
  work_deque<runnable, model::atomics> deque_;
  std::atomic<bool> is_continued_{false};
  std::atomic<bool> is_over_{false};
};

void hand_over_forks() { const stolen_forks scenario; }

TEST_CASE("hand-over: a stolen fork runs once, and an exception cancels exactly its siblings") {
  model::check(20'000, hand_over_forks);
  model::check_catches(hand_over_forks, {{"spin_lock::unlock(", access::store},
                                         {"spin_lock::try_lock(", access::update},
                                         {"::place(", access::store},
                                         {"::retract_fenced(", access::fence}});
}

}  // namespace
}  // namespace forkline::detail
