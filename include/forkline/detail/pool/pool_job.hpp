// A job of a thread pool. Its future's state, its queue link and its function share one allocation.
//
// Three parties can race to complete a job: a thread that is about to run it, a pool that rejects
// it, and a caller of cancel(). Each must claim the job first, and only the first claim succeeds.
// So a job completes exactly once, wherever it is when it is cancelled.
//
// cancel() must also remove the job from its pool's queue, but a future may outlive its pool and
// holds no reference to it. This invariant makes that safe: an unclaimed job whose `pool` is set is
// either in that pool's queue, or held by someone who keeps the pool alive until they have called
// claim(). So the pool is alive while cancel() holds the claim lock, and cancel() takes its own
// reference to the pool then.
//
// A job from execute() has no future. It has one owner at a time and cannot be cancelled, so it
// needs neither the claim lock nor to publish its result to a waiter.
#pragma once

#include <forkline/detail/await/call.hpp>
#include <forkline/detail/base/intrusive_list.hpp>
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

/// A job that has no future and fits in this many bytes is placed in a block that its pool
/// recycles.
inline constexpr std::size_t job_block_bytes = 184;
[[nodiscard]] void* allocate_job_block(pool_core& pool);

/// Which of a pool_queue's lists a job is in.
enum class job_place : std::uint8_t { none, queued, waiting_for_room };

class pool_job {
public:
  /// Returns true to exactly one caller. That caller must then call either invoke() and complete(),
  /// or complete_unstarted().
  [[nodiscard]] bool claim() noexcept {
    if (!has_future) return !std::exchange(claimed_, true);  // Nobody can cancel it.
    const spin_guard guard(claim_lock_);
    return !std::exchange(claimed_, true);
  }

  /// Calls the function, destroys it, and returns the exception that it threw, if any. A stop
  /// request on `stop` is forwarded to the function's own stop token.
  virtual std::exception_ptr invoke(const std::stop_token& stop) noexcept = 0;
  /// Completes the future. If `on_error` is set, a failure that nobody observes will go to it.
  virtual void complete(const error_sink& on_error) noexcept = 0;
  /// Destroys the function without calling it. The future fails with `reason`, or completes as
  /// cancelled if `reason` is null.
  virtual void complete_unstarted(std::exception_ptr reason,
                                  const error_sink& on_error) noexcept = 0;

  /// May be called after invoke(). If the job is in a recyclable block and has no failure to
  /// report, this destroys the job and returns the block; the caller must then neither complete nor
  /// release the job. Otherwise it does nothing and returns null.
  [[nodiscard]] virtual void* recycle() noexcept = 0;

  [[nodiscard]] virtual future_core& state() noexcept = 0;

  // These are set before any other thread can see the job.
  pool_core* pool = nullptr;
  int priority = 0;
  bool has_future = true;
  bool is_in_block = false;

  list_link<pool_job> link;
  job_place place = job_place::none;  // This and `link` belong to the pool_queue.

protected:
  pool_job() = default;
  ~pool_job() = default;

  /// Claims the job, removes it from its pool and completes it as cancelled. Returns false if
  /// someone else had already claimed it.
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

/// A job's function is called only once, so it may be called as an rvalue. It is called as an
/// lvalue if it allows that.
template <class F, class... A>
using as_callee = std::conditional_t<std::is_invocable_v<F&, A...>, F&, F&&>;

template <class F, class... A>
concept is_callable_once = std::is_invocable_v<F&, A...> || std::is_invocable_v<F, A...>;

template <class F, class... A>
concept is_callable_as_job =
    is_callable_once<F, std::stop_token, A...> || is_callable_once<F, A...>;

template <bool TakesToken, class F, class... A>
struct call_signature {
  static constexpr bool takes_token = TakesToken;
  using callee = as_callee<F, A...>;
  using returned = std::invoke_result_t<callee, A...>;
};

/// Describes how a job's function is called. The primary template is empty, not undefined, for a
/// function that is not a job: clang forms a return type before it checks the constraints.
template <class F, class... A>
struct job_signature {};
template <class F, class... A>
  requires(is_callable_once<F, A...> && !is_callable_once<F, std::stop_token, A...>)
struct job_signature<F, A...> : call_signature<false, F, A...> {};
template <class F, class... A>
  requires is_callable_once<F, std::stop_token, A...>
struct job_signature<F, A...> : call_signature<true, F, std::stop_token, A...> {};

template <class F, class... A>
concept job_takes_copies = is_callable_as_job<std::decay_t<F>, std::decay_t<A>...>;

/// If the function cannot be called with copies of the arguments, this uses the argument types as
/// they were given. The call then compiles far enough to reach the message in check_job().
template <class F, class... A>
using job_signature_for = std::conditional_t<job_takes_copies<F, A...>,
                                             job_signature<std::decay_t<F>, std::decay_t<A>...>,
                                             job_signature<std::decay_t<F>, A...>>;

}  // namespace detail

/// True if a pool can call F with these arguments, with or without a std::stop_token before them.
template <class F, class... A>
concept is_job =
    detail::job_takes_copies<F, A...> || detail::is_callable_as_job<std::decay_t<F>, A...>;

/// The type that a job yields when its function F is called with these arguments.
template <class F, class... A>
using job_outcome =
    detail::without_rvalue_reference<typename detail::job_signature_for<F, A...>::returned>;

namespace detail {

/// The part of a job that depends only on its return type.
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

  void complete_unstarted(std::exception_ptr reason, const error_sink& on_error) noexcept final {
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

/// F and A are decayed types.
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
      const std::stop_callback forward_stop(stop, [this] { request_stop(); });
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

/// Creates a job that holds decayed copies of `fn` and `args`.
template <class F, class... A>
state_ptr<job_state<job_outcome<F, A...>>> make_job(F&& fn, A&&... args) {
  check_job<F, A...>();
  return state_ptr<job_state<job_outcome<F, A...>>>(
      new function_job<std::decay_t<F>, std::decay_t<A>...>(std::in_place, std::forward<F>(fn),
                                                            std::forward<A>(args)...));
}

/// Like make_job(), for a job that will have no future. A small job goes into one of `pool`'s
/// blocks.
template <class F, class... A>
job_ptr make_detached_job(pool_core& pool, F&& fn, A&&... args) {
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
