// Reading and writing, for every stream that is a descriptor.
#pragma once

#include <forkline/io/buffer.hpp>
#include <forkline/io/detail/core/io_operation.hpp>

#include <cstddef>
#include <span>
#include <type_traits>
#include <utility>

namespace forkline::detail {

/// Repeats a write or write_vector request until nothing is left.
class repeated_write : public io_operation {
protected:
  using io_operation::io_operation;
  repeated_write(repeated_write&&) noexcept = default;
  repeated_write& operator=(repeated_write&&) noexcept = default;
  ~repeated_write() = default;

  /// The caller's count of the bytes written. If it is null, stopping partway makes later writes
  /// fail.
  std::size_t* written_ = nullptr;

private:
  bool continues() noexcept override;
};

class [[nodiscard]] write_all_operation final
    : public io_awaitable<write_all_operation, result<>, repeated_write> {
public:
  write_all_operation(descriptor_ref on, const io_request& wanted, std::size_t* written) noexcept
      : io_awaitable(std::move(on), wanted) {
    written_ = written;
  }
};

template <class Bytes>
class [[nodiscard]] write_owned_operation final
    : public io_awaitable<write_owned_operation<Bytes>, result<>, repeated_write> {
public:
  write_owned_operation(descriptor_ref on, Bytes bytes, std::size_t* written)
      : write_owned_operation::io_awaitable(std::move(on),
                                            {.action = io_action::write, .is_exclusive = true}),
        bytes_(std::move(bytes)) {
    this->written_ = written;
  }

private:
  std::int64_t prepare() noexcept override {
    const const_buffer view(std::as_const(bytes_));
    this->request.data = view.data();
    this->request.size = view.size();
    return 0;
  }

  Bytes bytes_;
};

/// One reader and one writer may use a stream at once, from any workers; a second is a
/// `usage_error`. Buffers are borrowed until the await ends. The stream itself is not: it may be
/// moved, closed or destroyed meanwhile. No write raises SIGPIPE.
class byte_stream : public io_object {
public:
  /// Reads the bytes that are available, or waits for at least one. Yields 0 if the peer has
  /// finished writing or `into` is empty. If it is cancelled, it either delivers its bytes or takes
  /// none.
  transfer_operation read(mutable_buffer into) noexcept {
    return {handle().share(), exclusive(io_action::read, into.data(), into.size())};
  }

  /// Waits until read() would not have to wait, so that an idle connection need hold no buffer. It
  /// counts as the stream's one reader. Cancellation ends it at once.
  status_operation wait_readable() noexcept {
    return {handle().share(), exclusive(io_action::wait_readable, nullptr, 0)};
  }

  /// Writes as much as fits, or waits for room for at least one byte. If it is cancelled, it either
  /// delivers its count or writes nothing.
  transfer_operation write(const_buffer bytes) noexcept {
    return {handle().share(), exclusive(io_action::write, bytes.data(), bytes.size())};
  }

  /// Like write(), but for several buffers in one system call. It also borrows the list.
  transfer_operation write_vectored(std::span<const const_buffer> parts) noexcept {
    return {handle().share(), vectored(parts)};
  }

  /// Writes every byte. If an error or cancellation stops it partway, later writes fail with
  /// errc::closed, so a retry cannot corrupt the stream.
  write_all_operation write_all(const_buffer bytes) noexcept {
    return {handle().share(), exclusive(io_action::write, bytes.data(), bytes.size()), nullptr};
  }

  /// Writes every byte, and adds to `written`, which it borrows, as it goes. After an error,
  /// timeout or cancellation, `written` tells how far it got, and the stream stays usable.
  write_all_operation write_all(const_buffer bytes, std::size_t& written) noexcept {
    return {handle().share(), exclusive(io_action::write, bytes.data(), bytes.size()), &written};
  }

  /// These two overloads take an rvalue string or vector, which the operation then owns.
  template <owned_bytes Bytes>
  write_owned_operation<std::remove_const_t<Bytes>> write_all(Bytes&& bytes) {
    return {handle().share(), std::forward<Bytes>(bytes), nullptr};
  }
  template <owned_bytes Bytes>
  write_owned_operation<std::remove_const_t<Bytes>> write_all(Bytes&& bytes, std::size_t& written) {
    return {handle().share(), std::forward<Bytes>(bytes), &written};
  }

  /// Like write_all(), but for several buffers. It also borrows the list.
  write_all_operation write_all_vectored(std::span<const const_buffer> parts) noexcept {
    return {handle().share(), vectored(parts), nullptr};
  }

protected:
  using io_object::io_object;

private:
  static io_request exclusive(io_action action, const void* data, std::size_t size) noexcept {
    return {.action = action, .is_exclusive = true, .data = data, .size = size};
  }
  static io_request vectored(std::span<const const_buffer> parts) noexcept {
    io_request request = exclusive(io_action::write_vector, parts.data(), parts.size());
    request.offset = 0;
    return request;
  }
};

}  // namespace forkline::detail
