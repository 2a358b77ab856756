// The three kinds of case that a select can have: a wait in a wait queue, a timer and a future.
// Each refers to an operation that the select holds. The protocol is described in select_wait.hpp.
#pragma once

#include <forkline/detail/future/future_wait.hpp>
#include <forkline/detail/sync/queued_wait.hpp>
#include <forkline/interval.hpp>
#include <forkline/sleep.hpp>

#include <atomic>
#include <concepts>
#include <utility>

namespace forkline::detail {

/// A derived class also has `complete(slot<T>&)`, which the select calls on the winner alone.
class select_case {
public:
  select_case(select_case&&) = delete;

  /// Returns true if the case has won at once. Otherwise it wakes `select` if it wins later.
  [[nodiscard]] virtual bool arm() noexcept = 0;
  /// Takes a case that was armed, and has lost, away from its source. Once this has returned, no
  /// other thread touches the case.
  virtual void withdraw() noexcept = 0;

  // The select sets these before arm().
  choosing_waiter* select = nullptr;
  case_number number = no_case;

protected:
  select_case() = default;
  ~select_case() = default;

  [[nodiscard]] bool try_win() noexcept { return case_id{select, number}.try_win(); }
};

/// `Wait` is a reference to a queued_wait, or the queued_wait that a lazy_wait makes.
template <class Wait>
class queued_case final : public select_case {
public:
  explicit queued_case(Wait& work) noexcept : wait_(work) {}
  template <class Lazy>
  explicit queued_case(Lazy& work) noexcept : wait_(work.make_wait()) {}

  bool arm() noexcept override { return wait_.arm_case(*select, number); }
  void withdraw() noexcept override { wait_.withdraw_case(); }
  template <class T>
  void complete(slot<T>& out) noexcept {
    wait_.complete_case(out);
  }

private:
  Wait wait_;
};

/// A sleep or a tick. One that is already due wins at once, or a case that is always ready would
/// starve it.
class timer_case : public select_case, timer {
public:
  void withdraw() noexcept final;

protected:
  ~timer_case() = default;

  [[nodiscard]] bool arm_until(deadline end) noexcept;

private:
  void on_expiry() noexcept final;

  std::atomic<bool> is_running_{false};  // From arming the timer until it has fired and lost.
};

template <class Op>
class timer_case_for final : public timer_case {
public:
  explicit timer_case_for(Op& work) noexcept : work_(work) {}

  bool arm() noexcept override {
    if constexpr (std::same_as<Op, tick_operation>) work_.attempt();  // It sets the deadline.
    return arm_until(work_.end());
  }
  void complete(slot<typename Op::operation_result>& out) noexcept {
    out.set_from([this] { return work_.finish(); });
  }

private:
  Op& work_;
};

/// A future that the select does not own. Listening to it takes nothing from it.
class future_case : public select_case, future_listener {
public:
  bool arm() noexcept final;
  void withdraw() noexcept final;

protected:
  explicit future_case(future_core* state) noexcept : state_(state) {}
  ~future_case() = default;

private:
  void on_done() noexcept final;

  future_core* state_;  // Null if the future is empty.
};

template <class Op>
class future_case_for final : public future_case {
public:
  explicit future_case_for(Op& work) noexcept : future_case(work.state()), work_(work) {}

  /// The future is done or empty, so its wait completes at once. If the task has been cancelled by
  /// now, it completes as cancelled and leaves the value in the future.
  void complete(slot<typename Op::operation_result>& out) noexcept {
    static_cast<void>(work_.start(out));
  }

private:
  Op& work_;
};

// These are never called. Their return types say which kind of case each operation is.
template <class Op>
  requires(Op::is_selectable && requires { &Op::arm_case; })
queued_case<Op&> kind_of_case(Op& work);
template <class Op>
  requires(Op::is_selectable)
auto kind_of_case(Op& work) -> queued_case<decltype(work.make_wait())>;
timer_case_for<sleep_operation> kind_of_case(sleep_operation& work);
timer_case_for<tick_operation> kind_of_case(tick_operation& work);
template <class T, future_use Use>
  requires(Use != future_use::own)
future_case_for<future_wait<T, Use>> kind_of_case(future_wait<T, Use>& work);

template <class Op>
using case_for = decltype(detail::kind_of_case(std::declval<Op&>()));

}  // namespace forkline::detail
