// What a task shares with the Asio operation that it awaits.
//
// An operation runs as steps: its initiation, each intermediate handler, each emission of its
// cancellation signal, and its final handler. All of them run on one executor, its home, so they do
// not race with other handlers of a strand. But a home may have several threads and no strand, and
// every step uses the signal, which is not thread-safe. So each step also holds a lock of the
// call's own. The task goes on when the step in which the handler was used or destroyed has ended.
//
// If the operation has no home, its canceller emits the signal itself, as a step. Otherwise it does
// not wait for a step. It takes a second lock, which is only held briefly, and:
//
// - If the initiation is still queued, it withdraws it, and the task goes on at once.
// - Otherwise it posts an emission to the home, unless the home's context is being destroyed. That
//   destroys the handler, which ends the await too.
//
// Some composed operations forget a signal that comes between two of their parts. So once it has
// been emitted, it is emitted again after every step.
#pragma once

#include <forkline/interop/callback.hpp>
#include <forkline/interop/detail/asio/contexts.hpp>

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <utility>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

/// Asio's executors and handlers keep this alive, which may be for longer than the await.
class asio_steps {
public:
  /// The calling thread is inside a step while this exists. Steps may nest.
  class step {
  public:
    explicit step(asio_steps& of) : of_(of) {
      of_.lock_.lock();
      ++of_.depth_;
    }
    step(step&&) = delete;
    ~step() {
      if (of_.depth_ == 1 && of_.is_cancelled_) of_.signal_.emit(net::cancellation_type::terminal);
      completer<> done;
      if (--of_.depth_ == 0 && of_.is_over_) done = std::move(of_.done_);
      of_.lock_.unlock();
      if (done) done.set_value();
    }

  private:
    asio_steps& of_;
  };

  explicit asio_steps(completer<> done) noexcept : done_(std::move(done)) {}

  [[nodiscard]] net::cancellation_slot slot() noexcept { return signal_.slot(); }

protected:
  void emit() {
    const step emitting(*this);
    is_cancelled_ = true;
  }

  void end_steps() {
    const step last(*this);
    is_over_ = true;
    signal_.slot().clear();  // It may hold an executor, which must not outlive its context.
  }

private:
  std::recursive_mutex lock_;  // Guards all that follows.
  unsigned depth_ = 0;
  bool is_cancelled_ = false;
  bool is_over_ = false;
  net::cancellation_signal signal_;
  completer<> done_;
};

template <class Home>
class asio_call final : public asio_steps {
public:
  using asio_steps::asio_steps;

  /// Only the first call counts.
  template <class Executor>
  void set_home(const Executor& home) {
    const std::lock_guard guard(mutex_);
    if (home_ || phase_ == phase::over) return;
    closing_ = closing_token(home);
    home_.emplace(home);
  }

  /// Returns false if the initiation was withdrawn. The task's memory may then be gone.
  [[nodiscard]] bool try_start() {
    const std::lock_guard guard(mutex_);
    if (phase_ == phase::over) return false;
    phase_ = phase::started;
    return true;
  }

  /// The handler has been used or destroyed.
  void end() {
    {
      const std::lock_guard guard(mutex_);
      phase_ = phase::over;
      home_.reset();
    }
    end_steps();
  }

  /// Calls `withdraw()` if the operation will never be initiated.
  template <class F>
  static void cancel(const std::shared_ptr<asio_call>& call, F withdraw) {
    std::unique_lock guard(call->mutex_);
    if (call->phase_ == phase::over) return;
    if (call->phase_ == phase::queued) {
      call->phase_ = phase::over;
      withdraw();
      call->home_.reset();
      guard.unlock();
      return call->end_steps();
    }
    const bool has_home = call->home_.has_value();
    const std::stop_token closing = call->closing_;
    guard.unlock();
    if (!has_home) return call->emit();
    const std::stop_callback on_closing(closing, [&call] {
      const std::lock_guard held(call->mutex_);
      call->home_.reset();
    });
    const std::lock_guard held(call->mutex_);
    if (call->home_) net::post(*call->home_, [call] { call->emit(); });
  }

private:
  enum class phase : std::uint8_t { queued, started, over };

  std::mutex mutex_;  // Guards all that follows. It is taken after the lock of the steps.
  phase phase_ = phase::queued;
  std::optional<Home> home_;
  std::stop_token closing_;
};

/// Runs functions on `Inner`, each as a step of one call. It has all of Inner's properties.
template <class Inner>
class step_executor {
public:
  step_executor(Inner inner, std::shared_ptr<asio_steps> steps) noexcept
      : inner_(std::move(inner)), steps_(std::move(steps)) {}

  template <class F>
  void execute(F&& function) const {
    execute_on(inner_, [steps = steps_, queued = std::forward<F>(function)]() mutable {
      const asio_steps::step running(*steps);
      auto taken = std::move(queued);  // What it owns is destroyed inside the step.
      std::move(taken)();
    });
  }

  template <class P>
    requires net::can_query<const Inner&, P>::value
  decltype(auto) query(const P& property) const noexcept {
    return net::query(inner_, property);
  }
  template <class P>
    requires net::can_require<const Inner&, P>::value
  auto require(const P& property) const {
    return with(net::require(inner_, property));
  }
  template <class P>
    requires net::can_prefer<const Inner&, P>::value
  auto prefer(const P& property) const {
    return with(net::prefer(inner_, property));
  }

  bool operator==(const step_executor& other) const noexcept {
    return inner_ == other.inner_ && steps_ == other.steps_;
  }

private:
  template <class Other>
  step_executor<Other> with(Other changed) const noexcept {
    return {std::move(changed), steps_};
  }

  Inner inner_;
  std::shared_ptr<asio_steps> steps_;
};

/// An executor of the older model stays as it is. In practice it is io_context::strand, which keeps
/// the steps apart by itself.
template <class Executor>
auto as_step_executor(const Executor& executor, std::shared_ptr<asio_steps> steps) noexcept {
  if constexpr (net::execution::is_executor<Executor>::value) {
    return step_executor<Executor>(executor, std::move(steps));
  } else {
    return executor;
  }
}

template <class Executor>
using step_executor_for = decltype(as_step_executor(std::declval<Executor>(), nullptr));

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR
