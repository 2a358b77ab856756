// A pool of connections, or of other resources that are costly to make.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/service/resource_claim.hpp>
#include <forkline/limit_metrics.hpp>
#include <forkline/propagate.hpp>
#include <forkline/resource_pool_options.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <concepts>
#include <functional>
#include <memory>
#include <system_error>
#include <type_traits>
#include <utility>

namespace forkline {
namespace detail {

/// The resource and the error of a factory that yields an R.
template <class R>
struct factory_types {
  using resource = R;
  using error = std::error_code;
};
template <class T, class E>
struct factory_types<result<T, E>> {
  using resource = T;
  using error = E;
};

template <class F, class T, class E>
concept resource_factory =
    is_work<F> && std::convertible_to<typename factory_types<outcome<F>>::resource, T> &&
    (!is_result_v<outcome<F>> || converts_to_error<typename factory_types<outcome<F>>::error, E>);

template <class C, class T>
concept resource_check = std::invocable<C&, T&> &&
                         (std::same_as<call_outcome<C, T&>, bool> ||
                          std::is_void_v<call_outcome<C, T&>> || is_result_v<call_outcome<C, T&>>);

template <class T, class C>
task<bool> passes_check(C& check, T& resource) {
  using verdict = call_outcome<C, T&>;
  auto call = detail::make_call([&]() -> decltype(auto) { return std::invoke(check, resource); });
  if constexpr (std::is_void_v<verdict>) {
    co_await or_end(call);
    co_return true;
  } else {
    const verdict found = co_await or_end(call);
    if constexpr (std::same_as<typename factory_types<verdict>::resource, bool> &&
                  is_result_v<verdict>) {
      co_return found.value_or(false);
    } else {
      co_return static_cast<bool>(found);
    }
  }
}

template <class T, class E, class F>
task<result<std::unique_ptr<pooled_base>, E>> make_pooled(F& factory) {
  auto call = detail::make_call(std::ref(factory));
  T made = co_await propagate(call);
  co_return std::unique_ptr<pooled_base>(std::make_unique<pooled<T>>(std::move(made)));
}

/// Specialise this as true for a type whose is_reusable() says whether it may lie idle. The health
/// check comes only with the next request, which is too late for a connection that holds locks.
template <class T>
inline constexpr bool knows_if_reusable = false;

}  // namespace detail

/// The use of one resource of a `resource_pool`, which gets it back when the lease is destroyed,
/// assigned to or released. A lease may outlive its pool, and may end on any thread.
template <class T>
class [[nodiscard]] resource_lease {
public:
  /// Creates an empty lease.
  resource_lease() = default;
  resource_lease(resource_lease&&) noexcept = default;
  resource_lease& operator=(resource_lease&& other) noexcept {
    resource_lease taken(std::move(other));
    std::swap(claim_, taken.claim_);
    return *this;
  }
  ~resource_lease() { release(); }

  /// Returns false if the lease is empty, because it has ended or was moved from.
  explicit operator bool() const noexcept { return claim_.resource() != nullptr; }

  /// `*` and `->` give access to the resource. On an empty lease, they throw `usage_error`.
  T& operator*() const {
    if (!*this) {
      detail::throw_usage_error(
          "used a resource_lease that is empty, released or discarded: acquire a new one");
    }
    return static_cast<detail::pooled<T>*>(claim_.resource())->value;
  }
  T* operator->() const { return std::addressof(**this); }

  /// Gives the resource back for others to use. It does nothing if the lease is empty.
  void release() noexcept {
    if constexpr (detail::knows_if_reusable<T>) {
      if (*this && !(**this).is_reusable()) return discard();
    }
    claim_.release();
  }
  /// Destroys a broken resource, so that the pool may make another. It does nothing if the lease is
  /// empty.
  void discard() noexcept { claim_.discard(); }

  // For forkline; not for users.
  explicit resource_lease(detail::resource_claim claim) noexcept : claim_(std::move(claim)) {}

private:
  detail::resource_claim claim_;
};

template <class T>
inline constexpr bool detail::must_be_held<resource_lease<T>> = true;

/// Makes resources of type `T` when they are needed, up to a limit, and leases them out. `E` is the
/// error type of the factory. Requests are served in order of arrival. Each gets the resource that
/// was used last, so that those which are not needed expire.
///
/// A task of the pool's own destroys resources as they expire. It starts on the runtime that calls
/// acquire(), and is cancelled when that runtime shuts down or that simulation ends.
///
/// Any thread may call the members.
template <std::move_constructible T, class E = std::error_code>
class resource_pool {
  static_assert(std::is_convertible_v<std::error_code, E>,
                "forkline: the factory's result has no room for the errors of a pool. Give its "
                "error type an implicit constructor from std::error_code");

public:
  using lease = resource_lease<T>;

  /// Throws `usage_error` if an option is invalid. It makes no resource yet.
  ///
  /// `factory()` returns a `T` or a `result<T, E>`, or a task of either. The pool keeps it, and
  /// calls it in the task that awaits acquire(), so several calls may run at once.
  template <detail::resource_factory<T, E> F>
  resource_pool(resource_pool_options options, F factory)
      : core_(detail::make_pool_core(std::move(options))),
        make_([kept = std::make_shared<F>(std::move(factory))] {
          return detail::make_pooled<T, E>(*kept);
        }) {}

  /// The same, with a health check, which is called in the same way before a resource is leased
  /// again. `check(resource)` returns a `bool`, a `result` or nothing, or a task of one of those.
  ///
  /// The check fails if it yields false or an error, throws, or is cancelled. The resource is then
  /// destroyed, and acquire() goes on with another. An exception goes to `on_error`.
  template <detail::resource_factory<T, E> F, detail::resource_check<T> C>
  resource_pool(resource_pool_options options, F factory, C check)
      : resource_pool(std::move(options), std::move(factory)) {
    check_ = [kept = std::make_shared<C>(std::move(check))](detail::pooled_base& resource) {
      return detail::passes_check(*kept, static_cast<detail::pooled<T>&>(resource).value);
    };
  }

  resource_pool(const resource_pool&) = delete;
  resource_pool& operator=(const resource_pool&) = delete;
  /// Calls close().
  ~resource_pool() { close(); }

  /// Leases an idle resource, or makes one, or waits until it can do either. It passes on the
  /// factory's error or exception.
  ///
  /// Its own errors are `errc::closed`, `errc::full` if `max_waiting` requests are waiting, and
  /// `errc::timed_out`, at once, if the wait is expected to last beyond this_task::deadline().
  ///
  /// The call borrows the pool. Cancelling it cancels the factory or the health check, and its
  /// place goes to the next request. A resource whose check was cancelled is destroyed, because its
  /// state is not known.
  task<result<lease, E>> acquire() {
    detail::resource_claim claim = co_await propagate(detail::claim_resource(core_, check_));
    if (claim.resource() == nullptr) {
      std::unique_ptr<detail::pooled_base> made = co_await propagate(make_());
      claim.fill(std::move(made));
    }
    co_return result<lease, E>(std::in_place, std::move(claim));
  }

  /// Destroys the idle resources, and refuses the requests that are waiting and all later ones with
  /// `errc::closed`. A leased resource is destroyed when its lease ends.
  void close() noexcept { detail::close_pool(*core_); }

  [[nodiscard]] resource_pool_metrics metrics() const { return detail::metrics_of(*core_); }

private:
  std::shared_ptr<detail::resource_pool_core> core_;
  std::function<task<result<std::unique_ptr<detail::pooled_base>, E>>()> make_;
  detail::health_check check_;
};

/// Deduces `T` and `E` from what the factory yields.
template <class F, class... C>
resource_pool(resource_pool_options, F, C...)
    -> resource_pool<typename detail::factory_types<outcome<F>>::resource,
                     typename detail::factory_types<outcome<F>>::error>;

}  // namespace forkline
