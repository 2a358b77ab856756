// A runtime inside another event loop, such as libuv's or GLib's. See docs/event-loops.md.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/errors.hpp>
#include <forkline/future.hpp>
#include <forkline/runtime.hpp>
#include <forkline/runtime_options.hpp>

#include <chrono>

namespace forkline {

/// A runtime with one worker and no threads of its own. The event loop that hosts it watches
/// native_handle(), and calls run_ready() whenever that is readable. Tasks run only inside that
/// call, on the calling thread. Any thread may call any other member.
class hosted_runtime : private runtime {
public:
  /// Throws `usage_error` in a task, or if an option is invalid or needs threads, and
  /// `std::system_error` if its descriptors cannot be made. The backend is always epoll.
  explicit hosted_runtime(runtime_options options = {});
  hosted_runtime(const hosted_runtime&) = delete;
  hosted_runtime& operator=(const hosted_runtime&) = delete;
  /// Calls shutdown_now(), then runs the tasks on the calling thread until all have unwound. It
  /// cannot do that in a task or during run_ready(). It then aborts the process, unless exit() is
  /// what calls it.
  ~hosted_runtime();

  /// Returns the descriptor that is readable whenever run_ready() has something to do. The watch
  /// may be level-triggered or edge-triggered. Do not read or close the descriptor, and stop
  /// watching it before this object is destroyed.
  [[nodiscard]] int native_handle() const;

  /// Runs the tasks that are ready, and never waits for others. Once `limit` has passed, it returns
  /// at the running task's next await, and leaves the descriptor readable if there is more to do.
  /// It makes some progress however small the limit is.
  ///
  /// Returns false once the runtime has terminated, which follows a shutdown. Throws `usage_error`
  /// in a task, and while another thread is in this call.
  bool run_ready(duration limit = std::chrono::milliseconds(1));

  /// Returns the value of work that is done, or throws its failure, as runtime::block_on() would.
  /// Throws `usage_error` if `work` is empty, is not done, or has already yielded its result.
  template <class T>
  static T take_result(future<T>& work) {
    if (!work.is_done()) {
      detail::throw_usage_error(
          "take_result was given a future that is not done: check is_done() after run_ready()");
    }
    if (work.state()->is_observed()) {
      detail::throw_usage_error(detail::future_awaited_twice_message);
    }
    return detail::block_for_value(work);
  }

  // These are described in runtime.hpp.
  using runtime::dump_tasks;
  using runtime::handle;
  using runtime::metrics;
  using runtime::schedule;
  using runtime::schedule_at_fixed_rate;
  using runtime::schedule_with_fixed_delay;
  using runtime::shutdown;
  using runtime::shutdown_now;
  using runtime::spawn;
  using runtime::start_trace;
  using runtime::state;
  using runtime::stop_trace;
};

}  // namespace forkline
