// The writing half of a stream that is not a descriptor.
#pragma once

#include <forkline/io/detail/stream/exclusive_use.hpp>
#include <forkline/io/detail/stream/stream_ref.hpp>

#include <cstddef>
#include <utility>

namespace forkline {
namespace detail {

/// The rules of writing: one writer at a time, and none after one that stopped partway.
class write_state {
public:
  transfer write(byte_sink sink, const_buffer bytes);
  /// `written` may be null.
  task<result<>> write_all(byte_sink sink, const_buffer bytes, std::size_t* written);

  /// For whatever else counts as a write, such as a flush.
  exclusive_use::guard claim_writer();

  bool refuses_writes = false;  // During a turn only.

private:
  exclusive_use writer_;
};

}  // namespace detail

/// Gives Derived the `write` and `write_all` of tcp_stream. Derived provides
///
///     awaitable of result<std::size_t> write_some(const_buffer bytes);
///
/// which takes at least one byte, or takes none and fails or is cancelled. It is never given an
/// empty buffer, and may be private if this class is a friend.
///
/// One task at a time may write, on any worker; a second gets a `usage_error`. The stream is
/// borrowed until the await ends, and must not move meanwhile.
template <class Derived>
class writable_base {
public:
  /// Yields how many bytes were taken. It borrows them. Cancelled, it has taken none.
  task<result<std::size_t>> write(const_buffer bytes) { return rules_.write(sink(), bytes); }

  /// Borrows the bytes. If an error or cancellation stops it partway, later writes fail with
  /// errc::closed, so a retry cannot corrupt the stream.
  task<result<>> write_all(const_buffer bytes) { return rules_.write_all(sink(), bytes, nullptr); }

  /// Adds to `written` as it goes, so an error, timeout or cancellation tells how far it got.
  task<result<>> write_all(const_buffer bytes, std::size_t& written) {
    return rules_.write_all(sink(), bytes, &written);
  }

  /// These own an rvalue string or vector.
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes) {
    return write_owned<Bytes>(std::forward<Bytes>(bytes), nullptr);
  }
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes, std::size_t& written) {
    return write_owned<Bytes>(std::forward<Bytes>(bytes), &written);
  }

protected:
  writable_base() = default;
  writable_base(writable_base&&) noexcept = default;
  writable_base& operator=(writable_base&&) noexcept = default;
  ~writable_base() = default;

  detail::write_state& rules() noexcept { return rules_; }

private:
  static detail::transfer call_write_some(void* stream, const_buffer bytes) {
    co_return co_await static_cast<Derived*>(stream)->write_some(bytes);
  }
  detail::byte_sink sink() noexcept { return {static_cast<Derived*>(this), &call_write_some}; }

  template <class Bytes>
  task<result<>> write_owned(Bytes bytes, std::size_t* written) {
    co_return co_await rules_.write_all(sink(), bytes, written);
  }

  detail::write_state rules_;
};

}  // namespace forkline
