// single_flight: one shared call for concurrent requests with equal keys.
//
// A flight is a spawned task that calls the function, and a count of the callers who wait for it.
// The task belongs to no caller, so none can cancel it by leaving. It never touches the table of
// flights: the callers keep that, under one mutex.
//
// - A caller joins the flight that the table has for its key, unless that one is done. Otherwise it
//   starts a flight, which replaces any other in the table. So no caller gets an outcome that was
//   complete before it came.
// - The caller that brings the count to zero takes the flight out of the table, in the same step.
//   So nobody joins a flight that is about to be cancelled. That caller then cancels the task and
//   waits for it, which is why no call outlives the last of its callers.
#pragma once

#include <forkline/call_metrics.hpp>
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/detail/await/captured.hpp>
#include <forkline/detail/future/spawned.hpp>
#include <forkline/detail/service/attempt.hpp>
#include <forkline/errors.hpp>
#include <forkline/future.hpp>
#include <forkline/propagate.hpp>
#include <forkline/shield.hpp>
#include <forkline/task.hpp>

#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <type_traits>
#include <unordered_map>
#include <utility>

namespace forkline {
namespace detail {

/// The function for make_call() that makes a flight's call. It borrows both members.
template <class F, class Key>
struct keyed_call {
  decltype(auto) operator()() const { return detail::invoke_to_await(fn, key); }

  const F& fn;
  const Key& key;
};

template <class F, class Key, class T>
concept function_of_key = std::invocable<const F&, const Key&> && std::copy_constructible<F> &&
                          std::convertible_to<call_outcome<keyed_call<F, Key>>, T>;

/// Throws a `usage_error` if the calling code is part of the task `call`, and so cannot wait for
/// it.
void refuse_own_flight(const task_root& call);

}  // namespace detail

struct single_flight_options {
  /// Names the object in metrics.
  std::string name = "single_flight";
};

/// Calls a function of a key, and lets all who ask for an equal key meanwhile share that call. It
/// is not a cache: whoever asks after the call has completed starts another.
///
/// `T` is what the function yields, and may be a `result` or void. Each caller gets a copy, so use
/// a `std::shared_ptr<const U>` for a value that is large or cannot be copied.
///
/// It is not tied to a thread or a runtime. Any number of tasks may use it at once.
template <std::copy_constructible Key, class T, class Hash = std::hash<Key>,
          class Equal = std::equal_to<Key>>
class single_flight {
  static_assert(std::is_copy_constructible_v<detail::stored<T>>,
                "forkline: each caller of a single_flight gets a copy of the value: wrap a "
                "move-only one in std::shared_ptr");

public:
  /// `fn(key)` returns a `T`, or an awaitable that yields one. It may be called on several workers
  /// at once, and the key that it is given lives until the call has completed. The function is
  /// given here, and not to run(), because a call may outlive the caller that started it.
  template <detail::function_of_key<Key, T> F>
  single_flight(single_flight_options options, F fn)
      : make_task_([fn = std::move(fn)](const Key& key) { return call(fn, key); }) {
    figures_.name = std::move(options.name);
  }
  /// The same, with the default options.
  template <detail::function_of_key<Key, T> F>
  explicit single_flight(F fn) : single_flight({}, std::move(fn)) {}
  single_flight(const single_flight&) = delete;  // Its callers share calls: pass it by reference.
  single_flight& operator=(const single_flight&) = delete;
  /// Every run() must have completed. It aborts the process if a call still has a caller.
  ~single_flight() {
    if (figures_.in_flight != 0) {
      detail::abort_with("a single_flight was destroyed during a call: let its callers end first");
    }
  }

  /// Joins the call for `key` that is in progress, or starts one. It yields a copy of the call's
  /// value, or throws its exception. The task borrows this object.
  ///
  /// The call runs as if by spawn(), on the runtime of the caller that started it, and has no
  /// caller's task-locals or deadline. If it is cancelled while a caller waits, as by
  /// shutdown_now(), that caller gets `future_cancelled`. A call that asks for its own key gets a
  /// `usage_error`.
  ///
  /// A caller that is cancelled leaves at once, and the call goes on for the others. The last to
  /// leave cancels the call and waits for it, and gets any value or exception that it still has.
  task<T> run(Key key) {
    co_await forkline::or_end(detail::cancellation_point());
    const std::shared_ptr<flight> shared = join(key);
    const auto& state = shared->call.state();
    detail::captured wait{detail::done_wait(state)};
    co_await wait;
    if (leave(key, *shared)) {
      shared->call.cancel();
      co_await shield(detail::done_wait(state));
    }
    detail::future_wait<T, detail::future_use::share> copy(state);
    if (shared->call.is_done() && !shared->call.is_cancelled()) {
      co_return co_await forkline::or_end(shield(copy));
    }
    co_return co_await forkline::or_end(copy);  // The caller or the call is cancelled: no value.
  }

  /// Makes the next caller for `key` start a new call. Use it after a write that a call in progress
  /// may have missed. That call goes on for the callers that it has. Any thread may call this.
  void forget(const Key& key) {
    const std::lock_guard guard(mutex_);
    flights_.erase(key);
  }

  /// Any thread may call this.
  [[nodiscard]] single_flight_metrics metrics() const {
    const std::lock_guard guard(mutex_);
    return figures_;
  }

private:
  struct flight {
    future<T> call;
    const detail::task_root* root = nullptr;  // Of `call`, which keeps it alive.
    std::size_t callers = 1;                  // Guarded by mutex_.
  };

  template <class F>
  static task<T> call(const F& fn, Key key) {
    auto work = detail::make_call(detail::keyed_call<F, Key>{fn, key});
    co_return co_await forkline::or_end(work);
  }

  std::shared_ptr<flight> join(const Key& key) {
    const std::lock_guard guard(mutex_);
    const auto entry = flights_.try_emplace(key).first;
    std::shared_ptr<flight>& listed = entry->second;
    if (listed && !listed->call.is_done()) {
      detail::refuse_own_flight(*listed->root);
      ++listed->callers;
      ++figures_.joined;
      return listed;
    }
    try {
      listed = std::make_shared<flight>();
      auto* const fresh = new detail::spawned(make_task_(key));
      listed->root = &fresh->root;
      listed->call = detail::launch_task(fresh, {});  // This only queues it.
    } catch (...) {
      flights_.erase(entry);
      throw;
    }
    ++figures_.started;
    ++figures_.in_flight;
    return listed;
  }

  // Returns true if the call is still running and has no caller left. The one that has just left
  // must then cancel it, and wait for it.
  [[nodiscard]] bool leave(const Key& key, flight& left) noexcept {
    const std::lock_guard guard(mutex_);
    if (--left.callers != 0) return false;
    const auto entry = flights_.find(key);
    if (entry != flights_.end() && entry->second.get() == &left) flights_.erase(entry);
    --figures_.in_flight;
    if (left.call.state()->is_done()) return false;
    ++figures_.abandoned;
    return true;
  }

  const std::function<task<T>(const Key&)> make_task_;

  // Guarded by mutex_. It is not a spin lock, because starting a task may wake a worker.
  mutable std::mutex mutex_;
  std::unordered_map<Key, std::shared_ptr<flight>, Hash, Equal> flights_;
  single_flight_metrics figures_;
};

}  // namespace forkline
