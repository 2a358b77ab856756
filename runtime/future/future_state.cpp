#include <forkline/detail/future/future_state.hpp>
#include <forkline/detail/future/future_wait.hpp>
#include <forkline/errors.hpp>
#include <forkline/promise.hpp>

#include <condition_variable>
#include <mutex>

namespace forkline::detail {
namespace {

bool is_worth_reporting(const std::exception_ptr& error) noexcept {
  try {
    std::rethrow_exception(error);
  } catch (const broken_promise&) {
    return false;
  } catch (const future_cancelled&) {
    return false;
  } catch (const cancelled&) {
    return false;
  } catch (...) {
    return true;
  }
}

/// The error, or std::bad_alloc if there is no memory for its message.
template <class Error, class Argument>
std::exception_ptr make_error(const Argument& argument) noexcept {
  try {
    return std::make_exception_ptr(Error(argument));
  } catch (...) {
    return std::current_exception();
  }
}

class blocked_thread final : public future_listener {
public:
  void on_done() noexcept override {
    const std::lock_guard guard(mutex_);
    done_ = true;
    changed_.notify_one();
  }

  void wait() noexcept {
    std::unique_lock guard(mutex_);
    changed_.wait(guard, [this] { return done_; });
  }

private:
  std::mutex mutex_;
  std::condition_variable changed_;
  bool done_ = false;
};

}  // namespace

void future_core::release() noexcept {
  // Acquire and release: every holder's use comes before the destruction.
  const bool is_last = references_.load(std::memory_order_acquire) == 1 ||
                       references_.fetch_sub(1, std::memory_order_acq_rel) == 1;
  if (!is_last) return;
  if (!is_observed()) {
    if (const std::exception_ptr error = failure(); error && is_worth_reporting(error)) {
      report_error(sink ? sink : current_error_sink(), error);
    }
  }
  delete this;
}

bool future_core::add_listener(future_listener& listener) noexcept {
  const spin_guard guard(lock_);
  if (is_done()) return false;
  if (first_listener_ == nullptr) {
    first_listener_ = listener.next_ = listener.previous_ = &listener;
  } else {
    listener.next_ = first_listener_;
    listener.previous_ = first_listener_->previous_;
    listener.previous_->next_ = listener.next_->previous_ = &listener;
  }
  return true;
}

bool future_core::remove_listener(future_listener& listener) noexcept {
  const spin_guard guard(lock_);
  if (is_done()) return false;
  listener.previous_->next_ = listener.next_;
  listener.next_->previous_ = listener.previous_;
  if (first_listener_ == &listener) {
    first_listener_ = listener.next_ == &listener ? nullptr : listener.next_;
  }
  return true;
}

void future_core::mark_done() noexcept {
  const spin_guard guard(lock_);
  // Release: publishes the ending to the acquire in is_done().
  done_.store(true, std::memory_order_release);
  future_listener* listener = std::exchange(first_listener_, nullptr);
  if (listener != nullptr) listener->previous_->next_ = nullptr;
  while (listener != nullptr) {
    std::exchange(listener, listener->next_)->on_done();  // That one may be gone from here on.
  }
}

void future_core::block_until_done() noexcept {
  blocked_thread caller;
  if (add_listener(caller)) caller.wait();
}

std::exception_ptr as_exception(std::error_code error) noexcept {
  return make_error<std::system_error>(error);
}

void set_future_cancelled(slot_base& out) noexcept {
  out.set_exception(make_error<future_cancelled>("the awaited work was cancelled"));
}

void set_broken_promise(slot_base& out) noexcept {
  out.set_exception(make_error<broken_promise>("the promise was destroyed before it was set"));
}

}  // namespace forkline::detail
