// curl_client: tasks await libcurl transfers, which share connections and need no thread each.
#pragma once

#include <forkline/interop/detail/curl/driver.hpp>
#include <forkline/interop/detail/curl/errors.hpp>
#include <forkline/result.hpp>
#include <forkline/task.hpp>

#include <functional>
#include <memory>
#include <system_error>

namespace forkline {

/// Returns the error that a transfer yields for `code`. Its value() is `code`, its message() is
/// libcurl's, and it is empty for CURLE_OK.
[[nodiscard]] inline std::error_code curl_error(CURLcode code) noexcept {
  return detail::curl_code(code);
}

/// Runs transfers on one multi handle, which keeps their connections for reuse. Any number of tasks
/// may share a client, and any thread may call its members.
///
/// libcurl calls the handles' callbacks one at a time, in a task of the client's own, with no lock
/// held. They must not block, and an exception that leaves one calls std::terminate().
class curl_client {
public:
  /// Needs no runtime. Calls `configure`, if there is one, to set options on the multi handle,
  /// which it must not keep. Throws `std::system_error` if libcurl or the kernel refuses.
  explicit curl_client(const std::function<void(CURLM*)>& configure = nullptr)
      : driver_(std::make_shared<detail::curl_driver>(configure)) {}
  curl_client(const curl_client&) = delete;
  curl_client& operator=(const curl_client&) = delete;
  /// Ends the transfers in flight with errc::closed, and does not wait for them.
  ~curl_client() { driver_->close(); }

  /// Does what curl_easy_perform() does, and yields its code as curl_error() gives it. It sets
  /// CURLOPT_NOSIGNAL and CURLOPT_QUICK_EXIT, and leaves the other options alone.
  ///
  /// It borrows `easy`, and not the client. However the await ends, libcurl has let go of the
  /// handle by then, so the callbacks may use the task's locals. Cancellation aborts the transfer,
  /// but one that has finished keeps its result.
  ///
  /// Throws `usage_error` if `easy` is null or is in a transfer already, and in a simulation.
  task<result<>> perform(CURL* easy) { return detail::curl_driver::perform(driver_, easy); }

  /// Continues the transfer of `easy`, which a callback has paused, in both directions. Use it in
  /// place of curl_easy_pause(). It may be called before that callback has returned, and does
  /// nothing if the transfer is not paused or has ended.
  void resume(CURL* easy) noexcept { driver_->ask(easy, detail::curl_driver::to_resume); }

private:
  std::shared_ptr<detail::curl_driver> driver_;
};

}  // namespace forkline
