// Futures, handed back in the order in which they finish.
#pragma once

#include <forkline/detail/sync/completion_list.hpp>
#include <forkline/future.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <utility>

namespace forkline {

template <class T = void>
struct completion {
  std::size_t index;  ///< What add() returned for it.
  future<T> work;     ///< Done: awaiting it yields the value or rethrows.
};

namespace detail {

template <class T>
result<completion<T>> unpack_completion(completion_list::request& ended) {
  if (ended.taken.empty()) return ended.error;
  completion_list::entry& taken = ended.taken.front();
  state_ptr<future_state<T>> state(static_cast<future_state<T>*>(taken.state.detach()));
  return completion<T>{taken.index, future<T>(std::move(state))};
}

template <class T>
class [[nodiscard]] completion_wait final
    : public queued_wait<completion_wait<T>, result<completion<T>>, completion_list::request> {
public:
  explicit completion_wait(completion_list& list) noexcept : list_(&list) {}

private:
  friend primitive_wait<completion_wait, result<completion<T>>>;

  bool arm() noexcept override { return !list_->take_or_queue(*this); }
  after_cancel on_cancel() noexcept override {
    return this->wake_if(completion_list::withdraw(list_, *this));
  }
  const char* waits_for() const noexcept override { return "a completion_queue"; }
  result<completion<T>> finish() { return unpack_completion<T>(*this); }

  completion_list* list_;
};

}  // namespace detail

/// Takes futures from any source: spawn(), a scope, a thread pool, a promise. It belongs to no
/// thread or runtime, whatever does not wait may be called from any thread, and waiters are served
/// in order. Destroying it drops its futures, which detaches their work; with a waiter, it aborts.
template <class T = void>
class completion_queue {
public:
  /// Returns how many were added before it. An empty future is a `usage_error`.
  std::size_t add(future<T> work) { return list_.add(work.state()); }

  /// The future that finished first, of those not yet taken; errc::end_of_stream if it holds none.
  /// Borrows the queue. Cancelled, it yields a completion or takes nothing, and the work runs on.
  detail::completion_wait<T> next() noexcept { return detail::completion_wait<T>(list_); }

  /// errc::empty where next() would wait.
  result<completion<T>> try_next() {
    detail::completion_list::immediate_request asking;
    list_.try_take(asking);
    return detail::unpack_completion<T>(asking);
  }

  /// Calls cancel() on each future that is not done. They still come out of next(), as they end.
  void cancel() noexcept { list_.cancel(); }

  /// The futures not yet taken, done or not.
  [[nodiscard]] std::size_t size() const noexcept { return list_.size(); }

private:
  detail::completion_list list_;
};

}  // namespace forkline
