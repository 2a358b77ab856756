// The fork behind fork_join(): a plain function that a thief may take while its owner calls
// another.
//
// The fork is a local variable of the owner, which pushes it on its worker's deque, like a branch
// of when_all(), calls the first function, and takes the fork back. Only if that fails does either
// side take a lock, or does the fork get a context and a stack (hand_over.hpp).
//
// The owner does not have to check which entry it takes back. Its forks are the newest in the
// deque, and thieves steal the oldest first. An owner that is preempted takes the deque's entries
// along. One that has waited for a thief has none left, and continues on a worker whose deque is
// empty.
//
// Before each of the two calls, the owner tests for a preemption request, as an await does. That is
// where it polls, gives way and notices a cancellation, and where it may change threads. Only the
// second test counts towards an inline poll, because there is one such between any two leaves.
#pragma once

#include <forkline/detail/await/foreign.hpp>
#include <forkline/detail/await/slot.hpp>
#include <forkline/detail/compute/hand_over.hpp>

#include <memory>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>

namespace forkline::detail {

/// The slow path of the test for a preemption request. Throws `cancelled`, or `usage_error` if the
/// stack is nearly full. The caller must be inside compute().
[[gnu::cold]] void compute_checkpoint();

/// Whether the caller, which is inside compute(), has to call compute_checkpoint(). Every so often
/// it has to without a request, to poll.
[[nodiscard, gnu::always_inline]] inline bool is_compute_checkpoint_due(
    worker_core& worker) noexcept {
  return --worker.joins_until_inline_poll == 0 || needs_checkpoint(worker);
}

/// Implements this_computation::checkpoint().
[[gnu::always_inline]] inline void count_plain_step() {
  worker_core& worker = this_worker();
  if (worker.computing != nullptr && is_compute_checkpoint_due(worker)) [[unlikely]] {
    compute_checkpoint();
  }
}

/// Returns the fork whose function the calling stack runs. The caller must be that function.
[[nodiscard]] fork_state& stolen_fork() noexcept;

class plain_fork : public fork_state {
public:
  plain_fork(const plain_fork&) = delete;
  plain_fork& operator=(const plain_fork&) = delete;

  /// Offers the fork to thieves, or throws as compute_checkpoint() does. Returns false if the fork
  /// was not offered. Otherwise the caller must call either join() or abandon().
  [[nodiscard, gnu::always_inline]] bool offer() {
    worker_core& worker = this_worker();
    where = worker.computing;
    if (where == nullptr) return false;
    if (needs_checkpoint(worker) || !worker.forks.try_push_deep(this)) [[unlikely]] {
      return offer_slowly();
    }
    return true;
  }

  /// Stores `value` in `field`, which a thief would read, and leaves the fork offered. Returns
  /// false, having done nothing, if that would take a slow path.
  template <class T>
  [[nodiscard, gnu::always_inline]] static bool try_update(T& field, T value) noexcept {
    worker_core& worker = this_worker();
    if (is_compute_checkpoint_due(worker)) [[unlikely]] {
      ++worker.joins_until_inline_poll;  // The join() that follows counts this step again.
      return false;
    }
    return worker.forks.try_update_newest(field, value);
  }

  /// Returns true if a thief has called the function, and false if the caller must. It rethrows
  /// what the function threw, and may throw as compute_checkpoint() does.
  [[nodiscard, gnu::always_inline]] bool join() {
    worker_core& worker = this_worker();
    if (!worker.forks.retract()) [[unlikely]] {
      return join_stolen();
    }
    if (is_compute_checkpoint_due(worker)) [[unlikely]] {
      compute_checkpoint();
    }
    return false;
  }

  /// Call this in a catch block. It cancels the function and waits for it, if a thief has taken it.
  /// It then throws the earlier of the two exceptions.
  [[noreturn, gnu::cold]] void abandon();

  /// A thief calls the function through this, which keeps the result for the owner.
  virtual void call_stolen() = 0;

protected:
  plain_fork() noexcept {}
  ~plain_fork() = default;

private:
  void run() noexcept final;
  virtual void destroy_result() noexcept = 0;

  [[nodiscard, gnu::cold]] bool offer_slowly();
  [[nodiscard, gnu::cold]] bool join_stolen();
};

/// What fork_join() keeps of the result of calling an F.
template <class F, class... A>
using branch_value = stored<without_rvalue_reference<std::invoke_result_t<F&, A...>>>;

/// Calls one of the functions of a fork_join(). A compiler assumes that a function stays on one
/// thread, and would share the address of a thread_local, or of errno, between two branches that it
/// had inlined. So this is never inlined, and the `asm` keeps it from counting as pure. The return
/// type is deduced, because spelled out it would fill a page of a backtrace.
template <class F, class... A>
[[gnu::noinline]] auto call_branch(F& fn, A... args) {
  asm volatile("");
  if constexpr (std::is_void_v<std::invoke_result_t<F&, A...>>) {
    fn(std::move(args)...);
    return std::monostate();
  } else {
    return static_cast<branch_value<F, A...>>(fn(std::move(args)...));
  }
}

/// F is a reference, or a function object that is cheap to copy.
template <class F>
class fork_of final : public plain_fork {
public:
  [[gnu::always_inline]] explicit fork_of(F function) noexcept : fn(function) {}
  ~fork_of() {}

  /// Returns `first()`. Call it after offer() has returned true.
  template <class First>
  [[gnu::always_inline]] branch_value<First> call_beside(First& first) {
    try {
      return detail::call_branch(first);
    } catch (...) {
      abandon();
    }
  }

  /// Call this once, after join() has returned true.
  [[nodiscard]] branch_value<F> take_result() {
    struct destroyer {
      ~destroyer() { fork.destroy_result(); }
      fork_of& fork;
    } const afterwards{*this};
    return std::move(result_);
  }

  F fn;

private:
  void call_stolen() override {
    ::new (static_cast<void*>(std::addressof(result_))) branch_value<F>(detail::call_branch(fn));
  }
  void destroy_result() noexcept override { std::destroy_at(std::addressof(result_)); }

  union {
    branch_value<F> result_;
  };
};

/// A temporary that is cheap to copy is kept in the fork, which saves a pointer to it.
template <class F>
concept is_cheap_temporary = std::is_object_v<F> && std::is_trivially_copy_constructible_v<F> &&
                             std::is_trivially_destructible_v<F> && sizeof(F) <= 3 * sizeof(void*);

template <class F, class G>
[[gnu::always_inline]] inline std::tuple<branch_value<F>, branch_value<G>> fork_two(F& first,
                                                                                    G&& second) {
  fork_of<std::conditional_t<is_cheap_temporary<G>, G, G&>> fork(second);
  if (!fork.offer()) return {detail::call_branch(first), detail::call_branch(fork.fn)};
  branch_value<F> value = fork.call_beside(first);
  if (fork.join()) return {std::move(value), fork.take_result()};
  return {std::move(value), detail::call_branch(fork.fn)};
}

}  // namespace forkline::detail
