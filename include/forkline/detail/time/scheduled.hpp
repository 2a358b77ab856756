// Scheduled jobs. Each is a spawned task that waits for a timer before each call of its function.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/interval.hpp>
#include <forkline/sleep.hpp>

#include <optional>
#include <stop_token>
#include <utility>

namespace forkline::detail {

/// Returns the time that is `delay` from now. A negative delay counts as zero.
[[nodiscard]] time_point due_after(duration delay);

/// Computes when each run of a periodic job is due. The initial delay counts from its construction.
class periodic_schedule {
public:
  /// These two throw a `usage_error` unless the period or the delay is greater than zero.
  [[nodiscard]] static periodic_schedule fixed_rate(duration initial, duration period,
                                                    missed_ticks policy);
  [[nodiscard]] static periodic_schedule fixed_delay(duration initial, duration delay);

  [[nodiscard]] time_point due() const noexcept { return due_; }
  void run_started();
  void run_ended();

private:
  periodic_schedule(duration initial, duration period, std::optional<missed_ticks> policy);

  time_point due_;
  duration period_;
  std::optional<missed_ticks> policy_;  // Empty if the job has a fixed delay.
  bool is_late_ = false;                // The next run was already due when the last one finished.
};

/// What runtime::shutdown() does to a job that is waiting for its next run.
enum class at_shutdown : bool { wait, cancel };

/// The sleep before a run. runtime::shutdown() cancels a periodic job only during this sleep, so a
/// run that has begun can finish.
class schedule_wait final : public primitive_wait<schedule_wait, void, timer_wait> {
public:
  schedule_wait(time_point due, at_shutdown policy) noexcept
      : primitive_wait(deadline(due)), policy_(policy) {}
  schedule_wait(schedule_wait&& other) noexcept
      // NOLINTNEXTLINE(bugprone-use-after-move): only the base is moved.
      : primitive_wait(std::move(other)), policy_(other.policy_) {}

  bool attempt() noexcept;
  void finish() noexcept { on_shutdown_.reset(); }

private:
  at_shutdown policy_;
  std::optional<std::stop_callback<context_canceller>> on_shutdown_;
};

/// Sleeps until `due`, and then starts `work` in the same time slice. The work is not queued again,
/// so a job whose timer fired later cannot overtake it.
template <class Op>
class delayed final : public wrapper<delayed<Op>, typename Op::operation_result, void> {
public:
  delayed(time_point due, at_shutdown policy, Op work)
      : wait_(due, policy), work_(std::move(work)) {}

  [[nodiscard]] bool begin(slot<typename Op::operation_result>& out) noexcept {
    this->out_ = &out;
    return wait_.start(*this) && start_work();
  }

private:
  void run() noexcept override {
    if (start_work()) this_worker().next = this->out_;
  }

  /// The wait's completion needs no check. Only cancellation interrupts the wait, and start_child()
  /// does not start a call in a cancelled context.
  bool start_work() noexcept { return start_child(work_, *this->out_, *this_worker().current); }

  schedule_wait wait_;
  Op work_;
};

/// Calls a function on a schedule, until a call throws or the job is cancelled. F is a decayed
/// type. One round is a sleep followed by a call.
template <class F>
class repeated final : public wrapper<repeated<F>, void, outcome<F>> {
public:
  template <class G>
  repeated(periodic_schedule plan, G&& fn) : plan_(plan), fn_(std::forward<G>(fn)) {}
  repeated(repeated&& other) noexcept(std::is_nothrow_move_constructible_v<F>)
      : plan_(other.plan_), fn_(std::move(other.fn_)) {}

  [[nodiscard]] bool begin(slot<void>& out) noexcept {
    this->out_ = &out;
    return repeat();
  }

private:
  struct one_run {
    std::invoke_result_t<F&> operator()() const {
      owner->plan_.run_started();
      return owner->fn_();
    }
    repeated* owner;
  };

  void run() noexcept override {
    if (!end_round() || repeat()) this_worker().next = this->out_;
  }

  /// Runs rounds until one suspends. Returns true if the job has completed instead.
  bool repeat() noexcept {
    do {
      round_.emplace(plan_.due(), at_shutdown::cancel, detail::make_call(one_run{this}));
      if (!round_->start(*this)) return false;
    } while (end_round());
    return true;
  }

  /// Handles the completion of a round. Returns true if another round follows. Otherwise it has
  /// written the job's failure to `out_`.
  bool end_round() noexcept {
    round_.reset();
    if (!this->has_value()) {
      this->out_->set_failure_from(*this);
      return false;
    }
    if constexpr (is_result_v<outcome<F>>) {
      if (!this->value())
        report_error(*this_worker().current, exception_ptr_for(this->value().error()));
    }
    this->clear();
    plan_.run_ended();
    return true;
  }

  periodic_schedule plan_;
  F fn_;
  std::optional<delayed<call_operation<one_run>>> round_;
};

/// If a periodic job completed with an exception, this gives the exception to `on_error`. It also
/// keeps the future from reporting it again when the future is dropped.
void report_job_failure(future_state<void>& completed, const task_root& root) noexcept;

template <class F>
class periodic_task final : public spawned<repeated<F>> {
public:
  using spawned<repeated<F>>::spawned;

private:
  void end() noexcept override {
    report_job_failure(*this, this->root);
    spawned<repeated<F>>::end();
  }
};

// Timers with equal deadlines must be armed in the order of the calls, but a worker takes spawned
// tasks newest first. So these tasks are started at once, and not queued. If `target` is null, they
// run on this worker's runtime.

template <class F>
future<outcome<F>> schedule_once(executor* target, time_point due, F&& fn) {
  using work = delayed<call_operation<std::decay_t<F>>>;
  return detail::spawn_at({.runtime = target, .starts_at_once = true},
                          work(due, at_shutdown::wait, detail::make_call(std::forward<F>(fn))));
}

template <class F>
future<> schedule_periodic(executor* target, periodic_schedule plan, F&& fn) {
  using callable = std::decay_t<F>;
  return detail::launch_task(
      new periodic_task<callable>(repeated<callable>(plan, std::forward<F>(fn))),
      {.runtime = target, .starts_at_once = true});
}

}  // namespace forkline::detail
