// A task as an Asio operation.
#pragma once

#include <forkline/interop/detail/asio/errors.hpp>
#include <forkline/interop/detail/asio/executor.hpp>
#include <forkline/interop/detail/reported_task.hpp>
#include <forkline/result.hpp>

#include <atomic>
#include <concepts>
#include <exception>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <system_error>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

/// Returns something that counts as work of `executor` while it exists.
template <class Executor>
auto work_of(const Executor& executor) {
  if constexpr (net::execution::is_executor<Executor>::value) {
    return net::prefer(executor, net::execution::outstanding_work_t::tracked);
  } else {
    return net::make_work_guard(executor);
  }
}

/// A handler that waits for a task, and counts as work of its executor meanwhile. If the context of
/// that executor is destroyed first, that cancels the task and destroys the handler. The lock keeps
/// the context alive while the handler is being handed to it.
///
/// If the task borrows from the handler, the destruction waits for the task first. A worker cannot
/// wait, because the task may need it.
template <class Handler, class Executor>
class waiting_handler {
public:
  waiting_handler(Handler handler, const Executor& executor)
      : parts_(std::in_place, std::move(handler), executor),
        on_closing_(closing_token(executor), abandon{this}) {}

  /// Calls the handler on its executor, with the elements of a tuple.
  template <class Arguments>
  void complete(Arguments arguments, bool may_run_inline) {
    is_borrowed_from = false;
    is_borrowed_from.notify_all();
    const std::lock_guard guard(mutex_);
    std::optional<parts> taken = take();
    if (!taken) return;
    auto call = [handler = std::move(taken->handler), kept = std::move(arguments)]() mutable {
      std::apply(std::move(handler), std::move(kept));
    };
    if (may_run_inline) {
      net::dispatch(taken->executor, std::move(call));
    } else {
      net::post(taken->executor, std::move(call));
    }
  }

  std::stop_source stop;  // Cancels the task.
  std::atomic<bool> is_borrowed_from{false};

private:
  struct parts {
    parts(Handler given, const Executor& home)
        : executor(home), work(work_of(home)), handler(std::move(given)) {}
    Executor executor;
    decltype(work_of(executor)) work;
    Handler handler;
  };
  struct abandon {
    void operator()() const {
      waiting->stop.request_stop();
      if (this_worker().owner == nullptr) waiting->is_borrowed_from.wait(true);
      waiting->take();
    }
    waiting_handler* waiting;
  };

  std::optional<parts> take() {
    const std::lock_guard guard(mutex_);
    std::optional<parts> taken = std::move(parts_);
    parts_.reset();
    return taken;
  }

  std::recursive_mutex mutex_;
  std::optional<parts> parts_;
  std::stop_callback<abandon> on_closing_;
};

/// Runs `work` as a task, and then calls `handler`. `Ending` makes the handler's arguments, with
/// `of(value)` or `failed(exception)`, and says which types of cancellation the work `accepts`,
/// and whether it `borrows` from the handler.
template <class Ending, class Executor, class W, class Handler>
void launch_for_asio(const runtime_handle& target, const Executor& fallback, W work,
                     Handler handler) {
  using home = net::associated_executor_t<Handler, Executor>;
  const home executor = net::get_associated_executor(handler, fallback);
  auto cancellation = net::get_associated_cancellation_slot(handler);
  const auto waiting =
      std::make_shared<waiting_handler<Handler, home>>(std::move(handler), executor);
  if (cancellation.is_connected()) {
    cancellation.assign([stop = waiting->stop](net::cancellation_type type) mutable {
      if ((type & Ending::accepts) != net::cancellation_type::none) stop.request_stop();
    });
  }
  const auto report = [waiting](slot<awaited<W>>& end) noexcept {
    try {
      if (end.has_value()) return waiting->complete(Ending::of(std::move(end.value())), true);
      std::exception_ptr error =
          end.status() == completion_status::exception
              ? end.release_exception()
              : make_error<asio_exception>(asio_error(net::error::operation_aborted));
      waiting->complete(Ending::failed(std::move(error)), true);
    } catch (...) {
      report_error(*this_worker().current, std::current_exception());
    }
  };
  try {
    const runtime_visit visit = target.visit();
    waiting->is_borrowed_from = Ending::borrows;
    launch_reported(is_inside(visit) ? launch_site() : visit.site(), waiting->stop.get_token(),
                    std::move(work), report);
  } catch (const rejected_execution&) {
    waiting->complete(Ending::failed(std::current_exception()), false);
  } catch (...) {
    waiting->is_borrowed_from = false;
    throw;
  }
}

/// Asio's handlers take a value even beside an exception, so one must be made up.
template <class T>
struct task_ending {
  static constexpr bool has_error_code =
      std::same_as<as_result<T>, T> && std::is_constructible_v<T, marked_error<std::error_code>>;
  using value =
      std::conditional_t<std::is_default_constructible_v<T> || has_error_code, T, std::optional<T>>;
  using signature = void(std::exception_ptr, value);
  using arguments = std::tuple<std::exception_ptr, value>;
  static constexpr net::cancellation_type accepts = net::cancellation_type::terminal;
  static constexpr bool borrows = false;

  static arguments of(T given) { return {nullptr, std::move(given)}; }
  static arguments failed(std::exception_ptr error) {
    if constexpr (has_error_code) {
      return {std::move(error), T(failed_with(make_error_code(std::errc::operation_canceled)))};
    } else {
      return {std::move(error), value()};
    }
  }
};

template <>
struct task_ending<void> {
  using signature = void(std::exception_ptr);
  using arguments = std::tuple<std::exception_ptr>;
  static constexpr net::cancellation_type accepts = net::cancellation_type::terminal;
  static constexpr bool borrows = false;

  static arguments of(std::monostate) { return {nullptr}; }
  static arguments failed(std::exception_ptr error) { return {std::move(error)}; }
};

template <class W>
using ending_of_work =
    task_ending<std::conditional_t<std::is_void_v<awaited<W>>, void, awaited_value<W>>>;

struct initiate_run {
  using executor_type = asio_executor;
  [[nodiscard]] executor_type get_executor() const noexcept { return pool; }

  template <class Handler, class W>
  void operator()(Handler handler, W work) const {
    launch_for_asio<ending_of_work<W>>(pool.handle(), pool, std::move(work), std::move(handler));
  }

  asio_executor pool;
};

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR

namespace forkline::inline FORKLINE_ASIO_FLAVOUR {

/// Runs `work` as a task of `target`, as an Asio operation with the signature of co_spawn():
/// `void(std::exception_ptr, T)`, or `void(std::exception_ptr)`. A T that has no default value, and
/// is not a `result`, comes as a `std::optional<T>`.
///
/// The handler runs on its associated executor, which has work until then, or else on a worker.
/// Terminal cancellation cancels the task. The handler always waits for the task to end, and gets
/// its value, its exception, or a system_error of `operation_aborted`. If the runtime refuses the
/// task, it gets `rejected_execution`.
template <is_awaitable W,
          detail::net::completion_token_for<typename detail::ending_of_work<W>::signature> Token>
auto async_run(runtime_handle target, W work, Token&& token) {
  return detail::net::async_initiate<Token, typename detail::ending_of_work<W>::signature>(
      detail::initiate_run{asio_executor(std::move(target))}, token, std::move(work));
}

}  // namespace forkline::inline FORKLINE_ASIO_FLAVOUR
