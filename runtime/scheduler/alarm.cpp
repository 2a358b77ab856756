#include "runtime/scheduler/alarm.hpp"

#include <forkline/errors.hpp>

#include <sys/timerfd.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <ratio>
#include <system_error>

namespace forkline::detail {
namespace {

[[noreturn]] void fail_in_timer() noexcept {
  abort_with("the runtime's timer failed: do not close descriptors that the runtime owns");
}

}  // namespace

timerfd_alarm::timerfd_alarm() : fd_(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)) {
  if (fd_ < 0) throw std::system_error(errno, std::system_category(), "forkline: timerfd_create");
  // A seccomp filter may forbid only this call. Later, that could not be reported.
  const itimerspec never{};
  if (::timerfd_settime(fd_, 0, &never, nullptr) == 0) return;
  const int error = errno;
  ::close(fd_);
  throw std::system_error(error, std::system_category(), "forkline: timerfd_settime");
}

timerfd_alarm::~timerfd_alarm() { ::close(fd_); }

void timerfd_alarm::set(std::int64_t deadline_ns) noexcept {
  // To the kernel, a time of zero means never.
  const std::int64_t ns = deadline_ns == INT64_MAX ? 0 : std::max<std::int64_t>(deadline_ns, 1);
  const itimerspec once{
      .it_interval = {},
      .it_value = {.tv_sec = ns / std::nano::den, .tv_nsec = ns % std::nano::den}};
  if (::timerfd_settime(fd_, TFD_TIMER_ABSTIME, &once, nullptr) != 0) fail_in_timer();
}

void timerfd_alarm::wait() noexcept {
  std::uint64_t expiries = 0;
  if (::read(fd_, &expiries, sizeof expiries) < 0 && errno != EINTR) fail_in_timer();
}

std::unique_ptr<alarm> make_alarm() { return std::make_unique<timerfd_alarm>(); }

}  // namespace forkline::detail
