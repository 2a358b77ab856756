// A job of a thread pool: its future's state, its queue links and its function, in one allocation.
//
// Whoever claims a job first ends it: a thread that is about to run it, a pool that turns it away,
// or cancel(). So a job ends exactly once, wherever it is when it is cancelled.
//
// A future may outlive its pool, and holds no reference to it. But a job that names a pool and is
// unclaimed is either queued there or in the hands of someone who keeps the pool alive until they
// have called claim(). So cancel() can take a reference while it holds the lock that claim() needs.
// A job without a future has one holder at a time, so it needs neither that lock nor publishing.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/base/spin_lock.hpp>
#include <forkline/detail/future/future_state.hpp>

#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>

namespace forkline {
namespace detail {

class pool_core;

struct job_links {
  job_links* next_queued = nullptr;
  job_links* previous_queued = nullptr;
};

/// A job without a future that fits in this many bytes gets memory that its pool uses again.
inline constexpr std::size_t job_block_bytes = 184;
[[nodiscard]] void* allocate_job_block(pool_core& pool);

enum class job_place : std::uint8_t { elsewhere, queued, waiting_for_room };

class pool_job : public job_links {
public:
  /// True for the one caller that must then call invoke() and complete(), or end_unrun().
  [[nodiscard]] bool claim() noexcept {
    if (!has_future) return !std::exchange(claimed_, true);  // Nobody can cancel it.
    const spin_guard guard(claim_lock_);
    return !std::exchange(claimed_, true);
  }

  /// Calls the function, destroys it, and returns what it threw. `stop` reaches its stop token.
  virtual std::exception_ptr invoke(const std::stop_token& stop) noexcept = 0;
  /// Makes the future done. A failure that nobody observes will go to `on_error`, if that is set.
  virtual void complete(const error_sink& on_error) noexcept = 0;
  /// Destroys the function and completes the future with `reason`, or as cancelled if it is null.
  virtual void end_unrun(std::exception_ptr reason, const error_sink& on_error) noexcept = 0;

  /// After invoke(), in place of complete() and the release. If it is in a block and has nothing
  /// to report, destroys it and returns the block; else null.
  [[nodiscard]] virtual void* recycle() noexcept = 0;

  [[nodiscard]] virtual future_core& state() noexcept = 0;

  // Set before anyone else can see the job.
  pool_core* pool = nullptr;
  int priority = 0;
  bool has_future = true;
  bool is_in_block = false;

  job_place place = job_place::elsewhere;  // The queue's.

protected:
  pool_job() = default;
  ~pool_job() = default;

  /// Takes it out of its pool and ends it as cancelled. False if it was claimed already.
  [[nodiscard]] bool cancel_unclaimed() noexcept;

private:
  spin_lock claim_lock_;
  bool claimed_ = false;
};

struct release_job {
  void operator()(pool_job* held) const noexcept { held->state().release(); }
};

/// Holds one reference to the job's state.
using job_ptr = std::unique_ptr<pool_job, release_job>;

/// A function is called once: as an lvalue where that works, else as an rvalue.
template <class F, class... A>
using as_callee = std::conditional_t<std::is_invocable_v<F&, A...>, F&, F&&>;

template <class F, class... A>
concept is_callable_once = std::is_invocable_v<F&, A...> || std::is_invocable_v<F, A...>;

template <class F, class... A>
concept is_callable_as_job =
    is_callable_once<F, std::stop_token, A...> || is_callable_once<F, A...>;

/// Empty for what is no job: clang forms a function's return type before it checks the constraints.
template <class F, class... A>
struct job_signature {};
template <class F, class... A>
  requires(is_callable_once<F, A...> && !is_callable_once<F, std::stop_token, A...>)
struct job_signature<F, A...> {
  static constexpr bool takes_token = false;
  using callee = as_callee<F, A...>;
  using returned = std::invoke_result_t<callee, A...>;
};
template <class F, class... A>
  requires is_callable_once<F, std::stop_token, A...>
struct job_signature<F, A...> {
  static constexpr bool takes_token = true;
  using callee = as_callee<F, std::stop_token, A...>;
  using returned = std::invoke_result_t<callee, std::stop_token, A...>;
};

template <class F, class... A>
concept job_takes_copies = is_callable_as_job<std::decay_t<F>, std::decay_t<A>...>;

/// Where copies will not do, the types as given let the call get as far as check_job()'s message.
template <class F, class... A>
using job_signature_for = std::conditional_t<job_takes_copies<F, A...>,
                                             job_signature<std::decay_t<F>, std::decay_t<A>...>,
                                             job_signature<std::decay_t<F>, A...>>;

}  // namespace detail

/// A function that a pool can call with these arguments, with or without a leading stop token.
template <class F, class... A>
concept is_job =
    detail::job_takes_copies<F, A...> || detail::is_callable_as_job<std::decay_t<F>, A...>;

/// What that call returns.
template <class F, class... A>
using job_outcome =
    detail::without_rvalue_reference<typename detail::job_signature_for<F, A...>::returned>;

namespace detail {

/// The part of a job that depends only on what it returns.
template <class T>
class job_state : public future_state<T>, public pool_job {
public:
  void complete(const error_sink& on_error) noexcept final {
    if (on_error && (is_result_v<T> || !this->has_value())) this->sink = on_error;
    this->publish();
  }

  void* recycle() noexcept final {
    if (!is_in_block || is_result_v<T> || !this->has_value()) return nullptr;
    void* block = dynamic_cast<void*>(this);
    std::destroy_at(this);
    return block;
  }

  void end_unrun(std::exception_ptr reason, const error_sink& on_error) noexcept final {
    destroy_function();
    if (reason) {
      this->set_exception(std::move(reason));
    } else {
      this->set_cancelled();
    }
    complete(on_error);
  }

  bool cancel() noexcept final {
    if (this->is_done()) return false;
    if (!cancel_unclaimed()) request_stop();
    return true;
  }

  future_core& state() noexcept final { return *this; }

private:
  virtual void destroy_function() noexcept = 0;
  virtual void request_stop() noexcept = 0;
};

/// F and A are decayed.
template <class F, class... A>
class function_job final : public job_state<job_outcome<F, A...>> {
  using signature = job_signature<F, A...>;
  using T = job_outcome<F, A...>;

public:
  template <class G, class... B>
  function_job(std::in_place_t, G&& fn, B&&... args)
      : call_(std::in_place, std::forward<G>(fn), std::forward<B>(args)...) {}

  std::exception_ptr invoke([[maybe_unused]] const std::stop_token& stop) noexcept override {
    if constexpr (signature::takes_token) {
      const std::stop_callback pass_on(stop, [this] { request_stop(); });
      this->set_from([this]() -> T { return call(stop_.get_token()); });
    } else {
      this->set_from([this]() -> T { return call(); });
    }
    call_.reset();
    return this->status() == completion_status::exception ? this->exception() : nullptr;
  }

private:
  struct bound_call {
    template <class G, class... B>
    explicit bound_call(G&& function, B&&... arguments)
        : fn(std::forward<G>(function)), args(std::forward<B>(arguments)...) {}

    F fn;
    [[no_unique_address]] std::tuple<A...> args;
  };

  template <class... Token>
  T call(Token... token) {
    return std::apply(
        [&](A&&... args) -> T {
          return std::invoke(static_cast<typename signature::callee>(call_->fn),
                             std::move(token)..., std::move(args)...);
        },
        std::move(call_->args));
  }

  void destroy_function() noexcept override { call_.reset(); }
  void request_stop() noexcept override {
    if constexpr (signature::takes_token) stop_.request_stop();
  }

  std::optional<bound_call> call_;
  // A stop source allocates, so only a function that takes a token has one.
  [[no_unique_address]] std::conditional_t<signature::takes_token, std::stop_source, std::monostate>
      stop_;
};

template <class F, class... A>
consteval void check_job() {
  static_assert(require_copies<F, A...>());
  static_assert(job_takes_copies<F, A...>,
                "forkline: arguments are copied, as std::thread copies them. To pass a reference, "
                "wrap the argument in std::ref");
  static_assert(!is_lazy<job_outcome<F, A...>>,
                "forkline: a pool runs plain functions, and this one returns something that must "
                "be awaited. Give a coroutine to spawn() instead");
}

/// Decay-copies `fn` and `args`.
template <class F, class... A>
state_ptr<job_state<job_outcome<F, A...>>> make_job(F&& fn, A&&... args) {
  check_job<F, A...>();
  return state_ptr<job_state<job_outcome<F, A...>>>(
      new function_job<std::decay_t<F>, std::decay_t<A>...>(std::in_place, std::forward<F>(fn),
                                                            std::forward<A>(args)...));
}

/// The same for a job that will have no future.
template <class F, class... A>
job_ptr make_job_for(pool_core& pool, F&& fn, A&&... args) {
  check_job<F, A...>();
  using made = function_job<std::decay_t<F>, std::decay_t<A>...>;
  job_ptr fresh;
  if constexpr (sizeof(made) <= job_block_bytes && alignof(made) <= alignof(std::max_align_t)) {
    void* block = allocate_job_block(pool);
    try {
      fresh.reset(::new (block) made(std::in_place, std::forward<F>(fn), std::forward<A>(args)...));
    } catch (...) {
      ::operator delete(block);
      throw;
    }
    fresh->is_in_block = true;
  } else {
    fresh.reset(make_job(std::forward<F>(fn), std::forward<A>(args)...).detach());
  }
  fresh->has_future = false;
  return fresh;
}

}  // namespace detail
}  // namespace forkline
