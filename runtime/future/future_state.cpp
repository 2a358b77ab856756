#include <forkline/detail/future/future_state.hpp>
#include <forkline/errors.hpp>

#include <condition_variable>
#include <mutex>

#include "runtime/base/process_exit.hpp"

namespace forkline::detail {
namespace {

/// Cancellation and a broken promise are normal when nobody wants the result any more.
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
  // Acquire and release: every other holder's use of the state happens before its destruction.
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
  listeners_.push_back(listener);
  return true;
}

bool future_core::remove_listener(future_listener& listener) noexcept {
  const spin_guard guard(lock_);
  if (is_done()) return false;
  listeners_.remove(listener);
  return true;
}

void future_core::mark_done() noexcept {
  const spin_guard guard(lock_);
  // Release: publishes the completion to the acquire in is_done().
  done_.store(true, std::memory_order_release);
  while (future_listener* listener = listeners_.pop_front()) listener->on_done();
}

void future_core::block_until_done() noexcept {
  blocked_thread caller;
  if (add_listener(caller)) caller.wait();
  stop_if_main_thread_is_held();
}

error_sink current_error_sink() noexcept {
  const executor* owner = this_worker().owner;
  return owner != nullptr ? owner->sink : nullptr;
}

}  // namespace forkline::detail
