// The set of CPUs on which a thread may run.
#pragma once

#include <sched.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>

namespace forkline::detail {

class cpu_mask {
public:
  /// sched_getaffinity() refuses a mask that is smaller than the kernel's, which has at most this
  /// many CPUs.
  static constexpr unsigned max_cpus = 8192;
  static constexpr std::size_t bytes = max_cpus / 8;

  // These two return an empty mask if the kernel refuses to tell.
  [[nodiscard]] static cpu_mask of_calling_thread() noexcept { return of_thread(0); }
  [[nodiscard]] static cpu_mask of_main_thread() noexcept { return of_thread(::getpid()); }

  /// Returns 0 or an errno.
  int apply_to_calling_thread() const noexcept {  // NOLINT(modernize-use-nodiscard)
    return ::sched_setaffinity(0, bytes, data()) == 0 ? 0 : errno;
  }

  /// A CPU that is not below `max_cpus` is never in the mask.
  void add(unsigned cpu) noexcept {
    if (cpu < max_cpus) CPU_SET_S(cpu, bytes, sets_.data());
  }
  [[nodiscard]] bool has(unsigned cpu) const noexcept {
    return cpu < max_cpus && CPU_ISSET_S(cpu, bytes, data());
  }
  [[nodiscard]] const cpu_set_t* data() const noexcept { return sets_.data(); }

  friend bool operator==(const cpu_mask& left, const cpu_mask& right) noexcept {
    return CPU_EQUAL_S(bytes, left.data(), right.data());
  }

private:
  static cpu_mask of_thread(pid_t id) noexcept {
    cpu_mask mask;
    ::sched_getaffinity(id, bytes, mask.sets_.data());
    return mask;
  }

  std::array<cpu_set_t, max_cpus / CPU_SETSIZE> sets_{};
};

}  // namespace forkline::detail
