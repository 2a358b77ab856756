// Carries out a request with a direct system call.
#pragma once

#include <forkline/io/buffer.hpp>
#include <forkline/io/detail/core/io_operation.hpp>

#include <csignal>
#include <cstdint>

namespace forkline::detail {

/// Returns an outcome. It blocks only for a descriptor_kind::file.
[[nodiscard]] std::int64_t make_system_call(int fd, descriptor_kind kind,
                                            const io_request& request) noexcept;

/// The first bytes of a write_vector request, or an empty buffer if it has none.
[[nodiscard]] const_buffer first_part(const io_request& request) noexcept;

[[nodiscard]] inline bool is_socket(descriptor_kind kind) noexcept {
  return kind == descriptor_kind::tcp || kind == descriptor_kind::socket;
}

/// How to use a descriptor that others may share, without changing its flags.
[[nodiscard]] descriptor_kind kind_of_unknown(int fd) noexcept;

/// A close-on-exec copy that is none of the standard streams, even if those are closed; or -1.
[[nodiscard]] int duplicate_above_standard(int fd) noexcept;

/// Saturates, so that the kernel refuses a huge position and nobody takes it for the current one.
[[nodiscard]] std::int64_t to_offset(std::uint64_t position) noexcept;

/// Swallows the SIGPIPE of this thread's calls, for those that have no MSG_NOSIGNAL.
class sigpipe_guard {
public:
  sigpipe_guard() noexcept;
  sigpipe_guard(const sigpipe_guard&) = delete;
  sigpipe_guard& operator=(const sigpipe_guard&) = delete;
  ~sigpipe_guard();

private:
  sigset_t sigpipe_;
  bool was_blocked_;
};

}  // namespace forkline::detail
