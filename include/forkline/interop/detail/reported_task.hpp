// A task that another library starts, cancels through a stop token, and hears the end of through a
// callback. callback.hpp is the opposite direction.
#pragma once

#include <forkline/detail/cancel/stop_scope.hpp>
#include <forkline/detail/future/spawned.hpp>

#include <stop_token>
#include <utility>

namespace forkline::detail {

/// Cancels its work when a stop is requested, and passes the work's completion on unchanged.
template <class W>
class stopped_by final : public stop_scope<stopped_by<W>, W> {
public:
  using stop_scope<stopped_by, W>::stop_scope;
};

template <class W, class Report>
class reported_task final : public spawned<stopped_by<W>> {
public:
  reported_task(std::stop_token token, W&& work, Report report)
      : spawned<stopped_by<W>>({std::move(token), std::forward<W>(work)}),
        report_(std::move(report)) {}

private:
  void end() noexcept override {
    this->observe();
    Report(std::move(report_))(static_cast<slot<awaited<W>>&>(*this));
    spawned<stopped_by<W>>::end();
  }

  Report report_;
};

/// Starts `work` as a task, which a stop of `token` cancels. When the work has completed and been
/// destroyed, a worker calls `report(slot<awaited<W>>&)` inside that task. The slot holds a value,
/// an exception or a cancellation, and `report` must not throw. If the runtime refuses the task,
/// this throws `rejected_execution`, and `report` is destroyed without being called.
template <is_awaitable W, class Report>
void launch_reported(const launch_site& site, std::stop_token token, W work, Report report) {
  static_cast<void>(detail::launch_task(
      new reported_task<W, Report>(std::move(token), std::move(work), std::move(report)), site));
}

}  // namespace forkline::detail
