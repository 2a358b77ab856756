// What happens between the owner of a fork (plain_fork.hpp) and the thief that has stolen it.
//
// Each stack that computes has a hand_over. It is the owner's side for the forks that are stolen
// from that stack, and the thief's side for the fork, if any, that the stack runs. A fork_scope
// nests another in it. The deque decides that a fork is stolen. From then on, the owner's lock
// guards the fork's stage:
//
//   offered ──► running ──► returned
//      │           └──► failing ──► threw
//      └──► unwanted ──► declined, as does an offered fork for which the thief has no stack
//
// The owner always waits for one of the last stages, because the fork is on its stack. If it gets
// to the join first, it leaves its stack and records the fork as `awaited_`. The thief that then
// ends the fork continues the owner. Any other thief must not touch the fork or the owner after
// that.
//
// A fork has no context, so cancellation works by hand_overs, which have two contexts each:
//
// - The hand_over itself is the parent of the stacks that run its stolen forks. Cancelling it
//   cancels all the work of one stolen fork, which is how an owner stops a thief.
// - `body_`, below that, is where the stack's own code runs. That code is the sibling of every fork
//   that it has yet to join, so a fork that throws cancels `body_`. The owner then unwinds to that
//   fork, and on the way stops each newer one. It does not stop the older ones, since a catch block
//   may lie between. Once it has joined every fork that threw, `body_` starts afresh.
//
// The lock comes before those of the contexts. Only preempted stacks wait in these contexts, so
// cancelling one runs no user code.
#pragma once

#include <forkline/detail/await/worker_core.hpp>

#include <cstdint>
#include <exception>

namespace forkline::detail {

class computation;

/// What a hand_over keeps of a fork. All of it is guarded by the owner's lock.
class fork_state : public runnable {
protected:
  fork_state() noexcept {}
  ~fork_state() {}

private:
  friend class hand_over;

  enum class stage : std::uint8_t {
    offered,
    unwanted,
    running,
    failing,
    declined,
    returned,
    threw
  };

  stage stage_ = stage::offered;
  union {
    context* thief_;            // While it is `running` or `failing`.
    std::exception_ptr error_;  // Once it `threw`. Null stands for `cancelled`.
  };
};

class hand_over : public context {
public:
  /// How a stolen fork ended. If it threw, `error` is the exception, or null for `cancelled`.
  struct ending {
    enum class kind : std::uint8_t { declined, returned, threw } how;
    std::exception_ptr error = {};
  };

  hand_over() noexcept {}

  /// Begins a use of *this by `user`, below `outer`, which must outlive it.
  void open(context& outer, computation* user) noexcept {
    inherit_from(outer);
    body_.inherit_from(*this);
    stack_ = user;
  }
  /// Ends a use that did not begin with claim(). Every fork must have been joined.
  void close() noexcept;
  [[nodiscard]] context& body() noexcept { return body_; }
  [[nodiscard]] computation* stack() const noexcept { return stack_; }
  [[nodiscard]] static hand_over& owner_of(const fork_state& fork) noexcept {
    return static_cast<hand_over&>(*fork.where);
  }

  // The thief's side. A result of true from the last two means that the thief must continue the
  // owner. After false, the fork and its owner may be gone.

  /// Opens *this to run `fork`. Returns false if that is no longer wanted: decline it then.
  [[nodiscard]] bool claim(fork_state& fork, computation* user) noexcept;
  /// Cancels the siblings of a fork that was claimed and is going to throw. Any thread may call it.
  static void announce_failure(fork_state& fork) noexcept;
  /// Ends a fork that was claimed, and closes *this.
  [[nodiscard]] bool finish(fork_state& fork, ending ended) noexcept;
  /// Leaves a fork that was not claimed for its owner to call.
  [[nodiscard]] static bool decline(fork_state& fork) noexcept;

  // The owner's side, for a fork that it has failed to take back.

  /// Cancels the fork, unless it has ended. Returns true if it had failed already.
  bool stop(fork_state& fork) noexcept;
  /// Returns false if the fork has ended. Otherwise its thief continues the owner, on any thread.
  [[nodiscard]] bool wait_for(fork_state& fork) noexcept;
  /// Call this once for each stolen fork, when it has ended.
  [[nodiscard]] ending collect(fork_state& fork) noexcept;

private:
  using stage = fork_state::stage;

  [[nodiscard]] static bool has_ended(const fork_state& fork) noexcept {
    return fork.stage_ >= stage::declined;
  }
  // The lock must be held for these two.
  static void stop_locked(fork_state& fork) noexcept;
  [[nodiscard]] bool end_locked(fork_state& fork, stage last) noexcept;

  context body_;
  computation* stack_;

  spin_lock forks_lock_;
  // Guarded by that lock.
  std::uint32_t failed_forks_ = 0;  // Those that threw, and have not been collected.
  fork_state* awaited_ = nullptr;
};

}  // namespace forkline::detail
