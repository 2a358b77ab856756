// The senders that run as a task: those of as_sender() and of runtime_scheduler::schedule().
//
// A stop request on the receiver's token is passed to a std::stop_source, which cancels the task.
// That only queues the task, so the receiver is never completed inside the stop callback. The
// callback is destroyed before the receiver is completed, and that waits for a request which
// another thread is passing on. So nothing uses the operation state once the receiver may free it.
#pragma once

#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/interop/detail/reported_task.hpp>
#include <forkline/runtime_handle.hpp>

#include <stdexec/execution.hpp>

#include <exception>
#include <optional>
#include <stop_token>
#include <type_traits>
#include <utility>

namespace forkline::detail {

template <class W, class Receiver>
class task_operation_state {
public:
  using operation_state_concept = stdexec::operation_state_tag;

  task_operation_state(runtime_handle runtime, W work, Receiver receiver)
      : runtime_(std::move(runtime)), work_(std::move(work)), receiver_(std::move(receiver)) {}
  task_operation_state(task_operation_state&&) = delete;

  void start() & noexcept {
    std::exception_ptr refusal;
    try {
      listen_for_stop();
      detail::launch_reported(runtime_.visit().site(), stop_.get_token(), std::move(work_),
                              [this](slot<T>& ending) noexcept { complete(ending); });
      return;  // *this may be gone from here on.
    } catch (...) {
      refusal = std::current_exception();
    }
    on_stop_.reset();
    stdexec::set_error(std::move(receiver_), std::move(refusal));
  }

private:
  using T = awaited<W>;
  using token = stdexec::stop_token_of_t<stdexec::env_of_t<Receiver>>;

  struct stop_forwarder {
    void operator()() const noexcept { source->request_stop(); }
    std::stop_source* source;
  };

  void listen_for_stop() {
    const token outer = stdexec::get_stop_token(stdexec::get_env(receiver_));
    if (!outer.stop_possible()) return;  // This saves an allocation.
    stop_ = std::stop_source();
    on_stop_.emplace(outer, stop_forwarder{&stop_});
  }

  void complete(slot<T>& ending) noexcept {
    on_stop_.reset();
    if (ending.status() == completion_status::cancelled) {
      stdexec::set_stopped(std::move(receiver_));
    } else if (!ending.has_value()) {
      stdexec::set_error(std::move(receiver_), ending.release_exception());
    } else if constexpr (std::is_void_v<T>) {
      stdexec::set_value(std::move(receiver_));
    } else {
      stdexec::set_value(std::move(receiver_), static_cast<T&&>(std::move(ending.value())));
    }
  }

  runtime_handle runtime_;
  W work_;
  Receiver receiver_;
  std::stop_source stop_{std::nostopstate};
  std::optional<stdexec::stop_callback_for_t<token, stop_forwarder>> on_stop_;
};

template <class T>
struct value_signature {
  using type = stdexec::set_value_t(T);
};
template <>
struct value_signature<void> {
  using type = stdexec::set_value_t();
};

/// The attributes of a sender that sends its value on `scheduler`.
template <class Scheduler>
struct completes_on {
  [[nodiscard]] Scheduler query(
      stdexec::get_completion_scheduler_t<stdexec::set_value_t>) const noexcept {
    return scheduler;
  }

  Scheduler scheduler;
};

/// The base of a sender that runs a task of T on the runtime of a Scheduler.
template <class Scheduler, class T>
class sender_on {
public:
  using sender_concept = stdexec::sender_tag;

  explicit sender_on(Scheduler scheduler) noexcept : scheduler_(std::move(scheduler)) {}

  template <class Self, class... Env>
  static consteval auto get_completion_signatures() noexcept {
    return stdexec::completion_signatures<typename value_signature<T>::type,
                                          stdexec::set_error_t(std::exception_ptr),
                                          stdexec::set_stopped_t()>();
  }

  [[nodiscard]] completes_on<Scheduler> get_env() const noexcept { return {scheduler_}; }

protected:
  Scheduler scheduler_;
};

template <class Scheduler>
class schedule_sender : public sender_on<Scheduler, void> {
public:
  using sender_on<Scheduler, void>::sender_on;

  template <stdexec::receiver Receiver>
  [[nodiscard]] task_operation_state<cancellation_point, Receiver> connect(
      Receiver receiver) const {
    return {this->scheduler_.handle(), {}, std::move(receiver)};
  }
};

template <class Scheduler, class W>
class [[nodiscard]] task_sender : public sender_on<Scheduler, awaited<W>> {
public:
  task_sender(Scheduler scheduler, W work)
      : sender_on<Scheduler, awaited<W>>(std::move(scheduler)), work_(std::move(work)) {}

  template <stdexec::receiver Receiver>
  [[nodiscard]] task_operation_state<W, Receiver> connect(Receiver receiver) && {
    return {this->scheduler_.handle(), std::move(work_), std::move(receiver)};
  }

private:
  W work_;
};

}  // namespace forkline::detail
