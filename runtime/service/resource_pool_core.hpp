// The state of a resource_pool. Its claims and its expiry task share it, and may outlive the pool.
//
// A pool has `max_size` places. Each is free, holds an idle resource, or belongs to a claim. A
// resource is made and destroyed only in a claimed place, so there are never too many. That is also
// done without the mutex, which guards everything else, because it runs the user's code.
//
// Requests wait only while every place is claimed. A place that is given back goes straight into
// the claim of the oldest request, whose event is then set. That request takes the mutex before it
// ends, so it outlives the call that woke it. If it was cancelled, its claim passes the place on.
//
// The expiry task runs while the pool has any resource or claim. acquire() starts it, because a
// lease may end on a thread that cannot. It publishes when it will next look, and whoever gives
// back a resource that expires sooner sets its event. With nothing idle it has no timer, so it does
// not hide a deadlock from a simulation.
#pragma once

#include <forkline/detail/service/resource_claim.hpp>
#include <forkline/event.hpp>

#include <chrono>
#include <memory>
#include <mutex>
#include <optional>

namespace forkline::detail {

class resource_pool_core : public std::enable_shared_from_this<resource_pool_core> {
public:
  explicit resource_pool_core(resource_pool_options options);

  static task<result<resource_claim>> claim(std::shared_ptr<resource_pool_core> pool,
                                            const health_check& check);
  void count_created() noexcept;
  void give_back(resource_claim& claim) noexcept;
  void close() noexcept;
  [[nodiscard]] resource_pool_metrics metrics();

private:
  using stage = resource_claim::stage;
  struct request;
  struct queued_request {
    resource_claim claim;
    time_point arrival;
    bool is_queued = false;
    event woken;
    list_link<queued_request> link{};
  };
  /// Clears `has_expiry_task_` if that task is cancelled, even before it starts.
  struct expiry_duty;

  // resource_pool_core.cpp
  /// Returns false if the request has been queued. Otherwise its claim is filled, unless the pool
  /// is closed.
  [[nodiscard]] result<bool> arrive(queued_request& own) noexcept;
  void leave_queue(queued_request& own) noexcept;
  task<bool> is_healthy(resource_claim& claim, const health_check& check) const;
  /// Destroys the claim's resource, and gives it the next idle one, if there is one.
  void replace(resource_claim& claim, stage why) noexcept;

  // These need the mutex.
  [[nodiscard]] bool would_wait_beyond(time_point deadline, time_point present) const noexcept;
  void grant(resource_claim& claim, time_point present) noexcept;
  void take_idle(resource_claim& claim) noexcept;
  void count_end(stage last) noexcept;
  void free_place(time_point present) noexcept;
  void dequeue(queued_request& own) noexcept;

  // resource_expiry.cpp
  [[nodiscard]] time_point expiry_of(const pooled_base& idle) const noexcept;
  void start_expiry_task();
  static task<> expire_resources(expiry_duty duty);
  /// Destroys the expired resources. Returns when to look again, or nothing if the task must end.
  [[nodiscard]] std::optional<time_point> sweep() noexcept;

  const resource_pool_options options_;

  /// A sweep holds this while it destroys resources, so that close() can wait for it. It comes
  /// before `mutex_`, and is recursive because a resource's destructor may close the pool.
  std::recursive_mutex sweep_mutex_;

  std::mutex mutex_;                  // Guards the rest.
  intrusive_list<pooled_base> idle_;  // It owns them. The one that was used last is at the front.
  intrusive_list<queued_request> queue_;
  resource_pool_metrics state_;
  bool is_closed_ = false;
  std::chrono::nanoseconds hold_time_{};  // A moving average of how long a place is claimed.
  time_point last_grant_;
  bool has_expiry_task_ = false;
  time_point next_sweep_ = time_point::max();
  event sweep_wanted_;
};

}  // namespace forkline::detail
