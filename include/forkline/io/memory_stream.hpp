// A connection in memory that misbehaves as a network does, for tests.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/io/writable_base.hpp>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

namespace forkline {
namespace detail {
class memory_link;
}  // namespace detail

struct memory_stream_options {
  /// How many unread bytes each direction holds before a write waits. It must be at least 1.
  std::size_t capacity = 65536;
  /// Whether a read or write may move fewer bytes than it could.
  bool short_transfers = true;
  /// Each read and write first sleeps for up to this long.
  duration max_delay{};
  /// On average, one in this many reads and writes resets the connection. 0 means never.
  std::uint64_t reset_one_in = 0;
  /// Seeds these random choices outside a simulation. Inside one, the simulation's seed is used.
  std::uint64_t seed = 0;
};

/// One end of a connection in memory. It is a `duplex_stream` that belongs to no runtime, and works
/// in `simulate`. One reader and one writer may use it at once. After a reset, unread bytes are
/// lost and both ends fail with std::errc::connection_reset. Writing to an end that has closed
/// fails with std::errc::broken_pipe.
class memory_stream : public writable_base<memory_stream> {
public:
  /// Returns two connected ends. Throws `usage_error` for a bad option.
  [[nodiscard]] static std::pair<memory_stream, memory_stream> pair(
      memory_stream_options options = {});

  /// Makes a closed stream, which can be assigned to later.
  memory_stream() = default;
  memory_stream(memory_stream&&) noexcept = default;
  memory_stream& operator=(memory_stream&& other) noexcept;
  ~memory_stream() { close(); }

  /// Reads at least one byte, or yields 0 at the end of the stream. It borrows `room`. If it is
  /// cancelled, it has taken nothing.
  task<result<std::size_t>> read(mutable_buffer room);

  // Any thread may call the next three.

  /// The other end reads what was written, and then the end of the stream.
  result<> shutdown_write() noexcept;
  /// Closes this end. Its operations in progress fail with errc::closed.
  void close() noexcept;
  /// Resets the connection now.
  void reset() noexcept;

private:
  friend writable_base;

  memory_stream(std::shared_ptr<detail::memory_link> link, std::size_t side) noexcept
      : link_(std::move(link)), side_(side) {}

  task<result<std::size_t>> write_some(const_buffer bytes);

  std::shared_ptr<detail::memory_link> link_;
  std::size_t side_ = 0;
};

}  // namespace forkline
