// Views of bytes, as reads and writes take them. A buffer owns nothing.
#pragma once

#include <concepts>
#include <cstddef>
#include <iterator>
#include <span>
#include <type_traits>
#include <utility>

namespace forkline {

namespace detail {

template <class T>
concept byte_like =
    std::same_as<T, char> || std::same_as<T, unsigned char> || std::same_as<T, signed char> ||
    std::same_as<T, char8_t> || std::same_as<T, std::byte>;

template <class R>
using element_of = std::remove_pointer_t<decltype(std::ranges::data(std::declval<R&>()))>;

}  // namespace detail

/// A contiguous range of char, unsigned char or std::byte: a string, vector, array, span or view.
template <class R>
concept byte_range = requires(R& range) {
  std::ranges::begin(range);
  std::ranges::data(range);
  std::ranges::size(range);
} && detail::byte_like<std::remove_const_t<detail::element_of<R>>>;

/// Bytes that can be written to and that outlive the expression: an lvalue, or a span.
/// A temporary container does not qualify, since what was read into it would be lost.
template <class R>
concept writable_byte_range = byte_range<R> && !std::is_const_v<detail::element_of<R>> &&
                              std::is_constructible_v<std::span<detail::element_of<R>>, R>;

/// A container that `write_all` takes over: the type that `R&&` deduces from an rvalue string,
/// vector or array. Lvalues and views do not qualify, and are borrowed instead. Moving a short
/// string moves its bytes, so make a buffer from the container only once it is in its final place.
template <class R>
concept owned_bytes = byte_range<R> && std::is_class_v<R> && std::move_constructible<R> &&
                      !std::ranges::enable_borrowed_range<std::remove_const_t<R>>;

/// Room to read into.
class mutable_buffer {
public:
  constexpr mutable_buffer() noexcept = default;
  constexpr mutable_buffer(void* data, std::size_t size) noexcept : data_(data), size_(size) {}

  template <writable_byte_range R>
  constexpr mutable_buffer(R&& bytes) noexcept
      : data_(std::ranges::data(bytes)), size_(std::ranges::size(bytes)) {}

  std::byte* data() const noexcept { return static_cast<std::byte*>(data_); }
  constexpr std::size_t size() const noexcept { return size_; }
  constexpr bool empty() const noexcept { return size_ == 0; }

  /// Returns the first `count` bytes, or all of them if there are fewer.
  constexpr mutable_buffer first(std::size_t count) const noexcept {
    return {data_, count < size_ ? count : size_};
  }

  /// Returns the bytes after the first `count`. The buffer is empty if there are no more.
  mutable_buffer after(std::size_t count) const noexcept {
    const std::size_t skipped = first(count).size();
    return {data() + skipped, size_ - skipped};
  }

private:
  void* data_ = nullptr;
  std::size_t size_ = 0;
};

/// Bytes to write.
class const_buffer {
public:
  constexpr const_buffer() noexcept = default;
  constexpr const_buffer(const void* data, std::size_t size) noexcept : data_(data), size_(size) {}
  const_buffer(mutable_buffer bytes) noexcept : data_(bytes.data()), size_(bytes.size()) {}

  /// Views every byte of the range, except that a `const char[N]`, such as a string literal, loses
  /// its terminating zero.
  template <byte_range R>
  constexpr const_buffer(R&& bytes) noexcept
      : data_(std::ranges::data(bytes)), size_(std::ranges::size(bytes)) {
    using range = std::remove_reference_t<R>;
    if constexpr (std::is_array_v<range> && std::same_as<std::remove_extent_t<range>, const char>) {
      if (bytes[size_ - 1] == '\0') --size_;
    }
  }

  // clang-format off
  template <class P> requires std::is_pointer_v<std::remove_reference_t<P>>
  const_buffer(P&&) = delete;  // A pointer has no size: pass std::string_view(text), or {pointer, size}.
  // clang-format on

  const std::byte* data() const noexcept { return static_cast<const std::byte*>(data_); }
  constexpr std::size_t size() const noexcept { return size_; }
  constexpr bool empty() const noexcept { return size_ == 0; }

  /// Returns the first `count` bytes, or all of them if there are fewer.
  constexpr const_buffer first(std::size_t count) const noexcept {
    return {data_, count < size_ ? count : size_};
  }

  /// Returns the bytes after the first `count`. The buffer is empty if there are no more.
  const_buffer after(std::size_t count) const noexcept {
    const std::size_t skipped = first(count).size();
    return {data() + skipped, size_ - skipped};
  }

private:
  const void* data_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace forkline
