// The memory that a request to read or write a stream or a file refers to.
#pragma once

#include <forkline/io/buffer.hpp>
#include <forkline/io/detail/core/io_operation.hpp>

#include <algorithm>
#include <cstddef>
#include <span>
#include <string>
#include <string_view>

namespace forkline::detail {

[[nodiscard]] inline bool is_write(const io_request& request) noexcept {
  return request.action == io_action::write || request.action == io_action::write_vector;
}

/// For a `read`.
[[nodiscard]] inline std::span<char> room_of(const io_request& request) noexcept {
  return {static_cast<char*>(const_cast<void*>(request.data)), request.size};
}

/// Returns how many bytes a `read`, a `write` or a `write_vector` offers to transfer.
[[nodiscard]] inline std::size_t size_of(const io_request& request) noexcept {
  if (request.action != io_action::write_vector) return request.size;
  std::size_t total = 0;
  for (const const_buffer part :
       std::span(static_cast<const const_buffer*>(request.data), request.size)) {
    total += part.size();
  }
  return total - static_cast<std::size_t>(std::max<std::int64_t>(request.offset, 0));
}

/// Returns a copy of the first `limit` bytes of a `write` or a `write_vector`.
[[nodiscard]] inline std::string bytes_of(const io_request& request, std::size_t limit) {
  if (request.action == io_action::write) {
    return std::string(
        std::string_view(static_cast<const char*>(request.data), std::min(request.size, limit)));
  }
  std::string bytes;
  auto skipped = static_cast<std::size_t>(std::max<std::int64_t>(request.offset, 0));
  for (const const_buffer part :
       std::span(static_cast<const const_buffer*>(request.data), request.size)) {
    if (bytes.size() == limit) break;
    const std::string_view text(reinterpret_cast<const char*>(part.data()), part.size());
    bytes += text.substr(std::exchange(skipped, 0), limit - bytes.size());
  }
  return bytes;
}

}  // namespace forkline::detail
