// How a task awaits a sender.
//
// The operation state and the stop source are locals of one coroutine, and the receiver ends an
// await_callback(). That await lasts until the receiver has been completed and any request_stop()
// has returned. So neither is destroyed while in use, even if the sender completes inside its stop
// callback, or on another thread at the same moment.
#pragma once

#include <forkline/detail/base/error_sink.hpp>
#include <forkline/interop/callback.hpp>
#include <forkline/interop/detail/senders/scope_scheduler.hpp>
#include <forkline/propagate.hpp>
#include <forkline/runtime_handle.hpp>

#include <stdexec/execution.hpp>

#include <concepts>
#include <exception>
#include <system_error>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// What a set_value() with these arguments yields.
template <class... V>
struct sent_values : std::type_identity<std::tuple<std::decay_t<V>...>> {};
template <class V>
struct sent_values<V> : std::decay<V> {};
template <>
struct sent_values<> : std::type_identity<void> {};

/// This has a `type` if all the sent_values agree.
template <class... Sent>
struct agreed_value {};
template <class First, class... Rest>
  requires(std::same_as<typename First::type, typename Rest::type> && ...)
struct agreed_value<First, Rest...> : First {};
template <>
struct agreed_value<> : sent_values<> {};

template <class S, class Env>
using sole_value = typename stdexec::value_types_of_t<S, Env, sent_values, agreed_value>::type;

/// Returns the exception that a sender's error is thrown as.
template <class E>
std::exception_ptr thrown_for_sender(E&& error) noexcept {
  try {
    if constexpr (std::same_as<std::decay_t<E>, std::exception_ptr>) {
      if (error) std::rethrow_exception(std::forward<E>(error));
      throw_usage_error("a sender's error is a null exception_ptr: it must use set_value()");
    } else if constexpr (std::same_as<std::decay_t<E>, std::error_code>) {
      throw std::system_error(error);
    } else {
      throw std::forward<E>(error);
    }
  } catch (...) {
    return std::current_exception();
  }
}

template <class Scheduler>
struct awaiting_env {
  [[nodiscard]] stdexec::inplace_stop_token query(stdexec::get_stop_token_t) const noexcept {
    return stop_token;
  }
  [[nodiscard]] Scheduler query(stdexec::get_scheduler_t) const noexcept { return *scheduler; }
  [[nodiscard]] scope_scheduler query(stdexec::get_start_scheduler_t) const noexcept {
    return start_scheduler;
  }

  stdexec::inplace_stop_token stop_token;
  const Scheduler* scheduler;
  scope_scheduler start_scheduler;
};

template <class Scheduler, class T>
struct awaiting_receiver {
  using receiver_concept = stdexec::receiver_tag;

  template <class... V>
  void set_value(V&&... values) && noexcept {
    done->set_value(std::forward<V>(values)...);
  }
  template <class E>
  void set_error(E&& error) && noexcept {
    done->set_exception(detail::thrown_for_sender(std::forward<E>(error)));
  }
  // NOLINTNEXTLINE(readability-make-member-function-const): a receiver is completed as an rvalue.
  void set_stopped() && noexcept { done->set_cancelled(); }

  [[nodiscard]] awaiting_env<Scheduler> get_env() const noexcept { return *env; }

  completer<T>* done;
  const awaiting_env<Scheduler>* env;
};

template <class Scheduler, class T, class S>
task<T> run_sender(S& sender, scope& children) {
  const Scheduler scheduler(runtime_handle::current());
  stdexec::inplace_stop_source stop;
  const awaiting_env<Scheduler> env{stop.get_token(), &scheduler, {&children}};
  completer<T> done;
  auto state = stdexec::connect(std::move(sender), awaiting_receiver<Scheduler, T>{&done, &env});

  const auto start = [&](completer<T> given) {
    done = std::move(given);
    stdexec::start(state);
    return [&stop] { stop.request_stop(); };
  };
  co_return co_await or_end(await_callback<T>(start, "a sender"));
}

}  // namespace forkline::detail
