// The writing half of a stream that is not a descriptor.
#pragma once

#include <forkline/io/detail/stream/exclusive_use.hpp>
#include <forkline/io/detail/stream/stream_ref.hpp>
#include <forkline/propagate.hpp>

#include <cstddef>
#include <utility>

namespace forkline {
namespace detail {

/// Enforces the rules of writing: there is one writer at a time, and no write follows a write_all()
/// that stopped partway without counting its bytes.
class write_state {
public:
  transfer write(byte_sink sink, const_buffer bytes);
  /// `written` may be null.
  task<result<>> write_all(byte_sink sink, const_buffer bytes, std::size_t* written);

  /// Claims the stream for anything else that counts as a write, such as a flush.
  exclusive_use::guard claim_writer();

  bool refuses_writes = false;  // Only the holder of claim_writer()'s guard may use this.

private:
  exclusive_use writer_;
};

}  // namespace detail

/// Gives Derived the `write` and `write_all` of tcp_stream. Derived provides
///
///     awaitable of result<std::size_t> write_some(const_buffer bytes);
///
/// which either takes at least one byte, or takes none because it fails or is cancelled. It is
/// never given an empty buffer, and may be private if this class is a friend.
///
/// One task at a time may write, on any worker; a second gets a `usage_error`. The stream is
/// borrowed until the await ends, and must not move meanwhile.
template <class Derived>
class writable_base {
public:
  /// Writes at least one byte, and yields how many. It borrows the bytes. If it is cancelled, it
  /// has taken none.
  task<result<std::size_t>> write(const_buffer bytes) { return rules_.write(sink(), bytes); }

  /// Writes all the bytes, which it borrows. If an error or cancellation stops it partway, later
  /// writes fail with errc::closed, so a retry cannot corrupt the stream.
  task<result<>> write_all(const_buffer bytes) { return rules_.write_all(sink(), bytes, nullptr); }

  /// This overload adds to `written` as it goes. After an error, timeout or cancellation, `written`
  /// tells how far it got, and the stream stays usable.
  task<result<>> write_all(const_buffer bytes, std::size_t& written) {
    return rules_.write_all(sink(), bytes, &written);
  }

  /// These overloads take an rvalue string or vector, which the operation then owns.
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
    co_return co_await or_end(static_cast<Derived*>(stream)->write_some(bytes));
  }
  detail::byte_sink sink() noexcept { return {static_cast<Derived*>(this), &call_write_some}; }

  template <class Bytes>
  task<result<>> write_owned(Bytes bytes, std::size_t* written) {
    co_return co_await or_end(rules_.write_all(sink(), bytes, written));
  }

  detail::write_state rules_;
};

}  // namespace forkline
