// How a handle uses a scheduler that another thread may be destroying.
//
// The handles of a runtime share a link, which outlives it. One word in the link counts the visits
// in progress, and has a bit that says that the link is closed. A visit adds to the count, and uses
// the scheduler only if the bit was clear. The scheduler sets the bit before it terminates, and
// then waits for the visits that had begun. Those are short, because none of them waits for a task.
#include <forkline/errors.hpp>
#include <forkline/runtime.hpp>
#include <forkline/runtime_handle.hpp>

#include <atomic>
#include <cstdint>

#include "runtime/base/backoff.hpp"
#include "runtime/scheduler/scheduler.hpp"

namespace forkline {
namespace detail {

class runtime_link {
public:
  explicit runtime_link(scheduler& target) noexcept
      : target_(&target), is_simulated_(target.is_simulated) {}

  /// Returns null if the link is closed. Otherwise the caller must call leave().
  [[nodiscard]] scheduler* enter() {
    process_.check("runtime_handle");
    // Relaxed: close() updates the same word, so either it sees this visit or this sees it.
    std::uint64_t seen = word_.load(std::memory_order_relaxed);
    do {
      if ((seen & is_closed) != 0) return nullptr;
      refuse_to_cross_simulation();
    } while (!word_.compare_exchange_weak(seen, seen + 1, std::memory_order_relaxed));
    return target_;
  }

  // Release: pairs with the acquire in close().
  void leave() noexcept { word_.fetch_sub(1, std::memory_order_release); }

  void close() noexcept {
    word_.fetch_or(is_closed, std::memory_order_relaxed);
    for (backoff delay; word_.load(std::memory_order_acquire) != is_closed;) delay.wait();
  }

private:
  static constexpr std::uint64_t is_closed = std::uint64_t{1} << 63;

  void refuse_to_cross_simulation() const {
    if (!is_simulated_) return refuse_in_simulation("the handle of a real runtime");
    if (static_cast<scheduler*>(this_worker().owner) == target_) return;
    throw_usage_error(
        "the handle of a simulation was used outside it, which no seed can replay: use it in a "
        "task, or in run_blocking");
  }

  scheduler* const target_;
  const bool is_simulated_;
  const fork_guard process_;
  std::atomic<std::uint64_t> word_{0};
};

namespace {

/// The scheduler's side of the link. If runtime::handle() makes one after the scheduler has tidied
/// up, the scheduler's destructor destroys it, before any other member.
struct link_owner final : scheduler_extension {
  explicit link_owner(scheduler& target) : link(std::make_shared<runtime_link>(target)) {}
  ~link_owner() override { link->close(); }

  const std::shared_ptr<runtime_link> link;
};

}  // namespace

runtime_visit::runtime_visit(runtime_link* link) : link_(link) {
  if (link == nullptr) {
    throw_usage_error(
        "this runtime_handle is empty: get one from runtime_handle::current() or "
        "runtime::handle()");
  }
  target_ = link->enter();
}

runtime_visit::~runtime_visit() {
  if (target_ != nullptr) link_->leave();
}

launch_site runtime_visit::site() const {
  if (target_ == nullptr) {
    throw rejected_execution("the runtime of this handle has been shut down or destroyed");
  }
  return {.runtime = target_};
}

}  // namespace detail

// A scheduler that is terminating may destroy the extension between these two calls. It does so
// only once, so the second attempt succeeds.
runtime_handle::runtime_handle(detail::scheduler& target) {
  while (!link_) {
    static_cast<void>(target.extension<detail::link_owner>());
    target.visit_extension<detail::link_owner>(
        [this](const detail::link_owner& owner) { link_ = owner.link; });
  }
}

runtime_handle runtime::handle() const { return runtime_handle(scheduler()); }

std::optional<runtime_handle> runtime_handle::try_current() {
  if (detail::this_worker().current == nullptr) return std::nullopt;
  return runtime_handle(detail::worker::here().runtime());
}

runtime_handle runtime_handle::current() {
  if (std::optional<runtime_handle> found = try_current()) return *std::move(found);
  detail::throw_usage_error(
      "runtime_handle::current() was called outside a task: call it in one and pass the handle on, "
      "or call runtime::handle()");
}

void runtime_handle::check_may_block() const {
  detail::refuse_on_worker("block_on");
  const detail::runtime_visit held = visit();
  if (held.target() == nullptr || !held.target()->is_hosted_by_this_thread()) return;
  detail::throw_usage_error(
      "block_on was called on the thread that runs this hosted_runtime, and would wait for itself: "
      "spawn the work, and call take_result() once its future is done");
}

void runtime_handle::shutdown() const {
  const detail::runtime_visit held = visit();
  if (held.target() != nullptr) held.target()->shut_down(run_state::shutdown);
}

void runtime_handle::shutdown_now() const {
  const detail::runtime_visit held = visit();
  if (held.target() != nullptr) held.target()->shut_down(run_state::stop);
}

bool runtime_handle::is_running() const {
  const detail::runtime_visit held = visit();
  return held.target() != nullptr && held.target()->state() == run_state::running;
}

}  // namespace forkline
