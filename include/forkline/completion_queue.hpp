// A set of futures that are handed back in the order in which they complete.
#pragma once

#include <forkline/detail/sync/completion_list.hpp>
#include <forkline/future.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <utility>

namespace forkline {

template <class T = void>
struct completion {
  std::size_t index;  ///< The number that add() returned for this future.
  future<T> work;     ///< It has completed, so awaiting it yields the value or rethrows at once.
};

namespace detail {

template <class T>
result<completion<T>> unpack_completion(completion_list::take_result&& outcome) {
  if (outcome.taken.empty()) return outcome.error;
  completion_list::entry& taken = outcome.taken.front();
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
  result<completion<T>> finish() { return unpack_completion<T>(std::move(*this)); }

  completion_list* list_;
};

}  // namespace detail

/// Collects futures from any source, such as spawn(), a scope, a thread pool or a promise, and
/// hands them back as they complete. Tasks that wait in next() get futures in the order in which
/// they began to wait.
///
/// The queue is not tied to a thread or a runtime. Any thread may call the members that do not
/// wait. Destroying the queue drops its futures, which detaches their work. Destroying it while a
/// task waits in next() aborts the process.
template <class T = void>
class completion_queue {
public:
  /// Adds a future and returns its index, which is the number of futures that were added before it.
  /// Throws `usage_error` if `work` is empty.
  std::size_t add(future<T> work) { return list_.add(work.state()); }

  /// Waits until one of the futures has completed, and takes out the one that completed first. It
  /// yields errc::end_of_stream if the queue holds no futures at all.
  ///
  /// The wait borrows the queue. If it is cancelled, it either yields a completion anyway or takes
  /// none. The futures' work is not cancelled.
  detail::completion_wait<T> next() noexcept { return detail::completion_wait<T>(list_); }

  /// Like next(), but returns errc::empty instead of waiting.
  result<completion<T>> try_next() { return detail::unpack_completion<T>(list_.try_take()); }

  /// Calls cancel() on each future that has not completed. The futures stay in the queue, and
  /// next() yields them as they complete.
  void cancel() noexcept { list_.cancel(); }

  /// Returns the number of futures in the queue, whether or not they have completed.
  [[nodiscard]] std::size_t size() const noexcept { return list_.size(); }

private:
  detail::completion_list list_;
};

}  // namespace forkline
