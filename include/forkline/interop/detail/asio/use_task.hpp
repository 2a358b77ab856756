// The completion token use_task. call.hpp has the protocol between the task and the operation.
#pragma once

#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/await/executor.hpp>
#include <forkline/interop/detail/asio/call.hpp>
#include <forkline/interop/detail/asio/outcome.hpp>
#include <forkline/propagate.hpp>
#include <forkline/task.hpp>

#include <concepts>
#include <cstddef>
#include <exception>
#include <memory>
#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

/// Stands for an executor that is not known before the operation is initiated.
struct unknown_home {};

template <class Home>
using call_at = asio_call<std::conditional_t<is_asio_executor<Home>, Home, net::any_io_executor>>;

/// Asio falls back on system_executor where it has no executor, so that one says nothing.
template <class E, class Plain = std::remove_cvref_t<E>>
concept is_a_home = is_asio_executor<Plain> && !std::same_as<Plain, net::system_executor>;

/// Finds the executor of an operation: the token's, the initiation's, or that of the object which
/// its first argument points at. Beast's older initiations name their stream only in that way.
template <class Chosen, class Initiation, class First = unknown_home, class... Rest>
auto home_of(Chosen chosen, const Initiation& initiation, const First& first = {}, const Rest&...) {
  if constexpr (is_asio_executor<Chosen>) {
    return chosen;
  } else if constexpr (requires { requires is_a_home<decltype(initiation.get_executor())>; }) {
    return initiation.get_executor();
  } else if constexpr (requires { requires is_a_home<decltype(first->get_executor())>; }) {
    return first->get_executor();
  } else if constexpr (requires { requires is_a_home<decltype(first->stream().get_executor())>; }) {
    return first->stream().get_executor();
  } else {
    return unknown_home();
  }
}

/// The completion handler. Using or destroying it ends the call.
template <class Outcome, class Home>
class task_handler {
public:
  using cancellation_slot_type = net::cancellation_slot;

  task_handler(std::shared_ptr<call_at<Home>> call, Home home, Outcome& outcome) noexcept
      : call_(std::move(call)), home_(std::move(home)), outcome_(&outcome) {}
  task_handler(task_handler&& other) noexcept
      // NOLINTNEXTLINE(performance-move-constructor-init): see the fields.
      : call_(other.call_), home_(other.home_), outcome_(std::exchange(other.outcome_, nullptr)) {}
  ~task_handler() {
    if (outcome_ != nullptr) call_->end();
  }

  template <class... A>
  void operator()(A&&... arguments) {
    const asio_steps::step last(*call_);
    Outcome& outcome = *std::exchange(outcome_, nullptr);
    try {
      outcome.set(std::forward<A>(arguments)...);
    } catch (...) {
      outcome.thrown = std::current_exception();
    }
    call_->end();
  }

  [[nodiscard]] cancellation_slot_type get_cancellation_slot() const noexcept {
    return call_->slot();
  }

  /// Asio asks for this with the executor of its I/O object, which becomes the home if there is
  /// none yet.
  template <class Offered>
  [[nodiscard]] auto executor_given(const Offered& offered) const noexcept {
    if constexpr (is_asio_executor<Home>) {
      return as_step_executor(home_, call_);
    } else {
      if constexpr (is_a_home<Offered> && std::is_convertible_v<Offered, net::any_io_executor>) {
        call_->set_home(offered);
      }
      return as_step_executor(offered, call_);
    }
  }

private:
  // A handler that was moved from keeps these, because Asio may still ask for its executor.
  std::shared_ptr<call_at<Home>> call_;
  [[no_unique_address]] Home home_;
  Outcome* outcome_;
};

/// All that it takes to initiate an operation.
template <class Home, class Initiation, class... A>
struct asio_request {
  Home home;
  Initiation initiation;
  std::tuple<A...> arguments;
};

/// The function that initiates an operation. The request stays in the task's memory until then, so
/// that a withdrawn one leaves nothing of the task's in Asio's queue.
template <class Outcome, class Home, class Request>
class first_step {
public:
  first_step(std::shared_ptr<call_at<Home>> call, std::optional<Request>& request,
             Outcome& outcome) noexcept
      : call_(std::move(call)), request_(&request), outcome_(&outcome) {}
  first_step(first_step&&) noexcept = default;
  ~first_step() {
    if (!call_ || !call_->try_start()) return;
    request_->reset();
    call_->end();
  }

  void operator()() {
    const std::shared_ptr<call_at<Home>> call = std::move(call_);
    const asio_steps::step first(*call);
    if (!call->try_start()) return;
    Request& request = **request_;
    try {
      task_handler<Outcome, Home> handler(call, std::move(request.home), *outcome_);
      const auto initiate = [&](auto&... arguments) {
        std::move(request.initiation)(std::move(handler), std::move(arguments)...);
      };
      std::apply(initiate, request.arguments);
    } catch (...) {
      outcome_->thrown = std::current_exception();
    }
    request_->reset();
  }

private:
  std::shared_ptr<call_at<Home>> call_;
  std::optional<Request>* request_;
  Outcome* outcome_;
};

// If the initiation is a lambda, g++ 12 warns about the linkage of this coroutine's frame.
#pragma GCC diagnostic push
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

template <class Outcome, class Request>
task<typename Outcome::result_type> await_asio(std::optional<Request> request, std::size_t* moved) {
  using home_type = decltype(request->home);
  Outcome outcome;
  std::shared_ptr<call_at<home_type>> call;
  const auto start = [&](completer<> done) {
    call = std::make_shared<call_at<home_type>>(std::move(done));
    first_step<Outcome, home_type, Request> initiate(call, request, outcome);
    if constexpr (is_asio_executor<home_type>) {
      const home_type home = request->home;  // The first step destroys the request.
      if (foreign_context(home) != nullptr) refuse_in_simulation("an Asio execution context");
      call->set_home(home);
      net::dispatch(home, std::move(initiate));
    } else {
      initiate();
    }
    return [&] { call_at<home_type>::cancel(call, [&] { request.reset(); }); };
  };
  co_await or_end(await_callback(start, "an Asio operation"));
  if (moved != nullptr) *moved += outcome.moved();
  if (outcome.is_empty_handed()) co_await or_end(cancellation_point());
  co_return outcome.take();
}

#pragma GCC diagnostic pop

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR

namespace forkline::inline FORKLINE_ASIO_FLAVOUR {

/// The type of `use_task`.
template <class Executor = detail::unknown_home>
struct use_task_t {
  /// Returns a token whose operation is initiated, continued and cancelled on `home`, in place of
  /// the executor of its I/O object.
  template <detail::is_asio_executor Home>
  [[nodiscard]] use_task_t<Home> operator()(Home home) const {
    return {std::move(home), moved};
  }

  /// Returns a token that adds the operation's count of bytes to `total`, however it ends. It
  /// borrows `total` until the await ends.
  [[nodiscard]] use_task_t counting(std::size_t& total) const { return {executor, &total}; }

  constexpr use_task_t() = default;
  use_task_t(Executor home, std::size_t* total) : executor(std::move(home)), moved(total) {}

  // These are internal, and not for users.
  Executor executor;
  std::size_t* moved = nullptr;
};

/// A completion token that makes an Asio operation return a lazy `task<result<T>>`. T is void, the
/// handler's one value, or a tuple of its values. A leading error code is the result's error, and a
/// leading exception_ptr is thrown. The task borrows whatever the operation does.
///
/// Cancelling the task cancels the operation, and the await ends when the operation has. A value
/// that came all the same is delivered. If it was aborted after moving some bytes, the result is
/// `operation_aborted`. If Asio destroys the operation, the await throws `broken_promise`.
inline constexpr use_task_t<> use_task;

}  // namespace forkline::inline FORKLINE_ASIO_FLAVOUR

namespace FORKLINE_ASIO_NAMESPACE {

template <class Outcome, class Home, class Offered>
struct associated_executor<forkline::detail::task_handler<Outcome, Home>, Offered> {
  using type = forkline::detail::step_executor_for<
      std::conditional_t<forkline::detail::is_asio_executor<Home>, Home, Offered>>;

  static type get(const forkline::detail::task_handler<Outcome, Home>& handler,
                  const Offered& offered = Offered()) noexcept {
    return handler.executor_given(offered);
  }
};

template <class Executor, class R, class... V>
class async_result<forkline::use_task_t<Executor>, R(V...)> {
  using outcome = forkline::detail::asio_outcome<std::decay_t<V>...>;

public:
  using return_type = forkline::task<typename outcome::result_type>;

  template <class Initiation, class... A>
  static return_type initiate(Initiation initiation, forkline::use_task_t<Executor> token,
                              A... arguments) {
    auto home = forkline::detail::home_of(std::move(token.executor), initiation, arguments...);
    using request = forkline::detail::asio_request<decltype(home), Initiation, A...>;
    return forkline::detail::await_asio<outcome, request>(
        request{std::move(home), std::move(initiation), std::tuple<A...>(std::move(arguments)...)},
        token.moved);
  }
};

}  // namespace FORKLINE_ASIO_NAMESPACE
