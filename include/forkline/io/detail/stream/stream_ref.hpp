// Type-erased references to streams, so that the code built on them is compiled only once.
#pragma once

#include <forkline/io/stream.hpp>
#include <forkline/propagate.hpp>

#include <concepts>
#include <cstddef>
#include <memory>

namespace forkline::detail {

using transfer = task<result<std::size_t>>;

/// Borrows a stream, and calls either its read() or its write().
template <class Buffer>
class stream_ref {
public:
  using function = transfer (*)(void* stream, Buffer);

  stream_ref(void* stream, function call) noexcept : stream_(stream), call_(call) {}
  transfer operator()(Buffer bytes) const { return call_(stream_, bytes); }

private:
  void* stream_;
  function call_;
};

using byte_source = stream_ref<mutable_buffer>;
using byte_sink = stream_ref<const_buffer>;

template <class Stream>
transfer read_from(void* stream, mutable_buffer room) {
  co_return co_await or_end(static_cast<Stream*>(stream)->read(room));
}

template <class Stream>
transfer write_to(void* stream, const_buffer bytes) {
  co_return co_await or_end(static_cast<Stream*>(stream)->write(bytes));
}

template <class Stream>
void* erase_type(Stream& stream) noexcept {
  return const_cast<void*>(static_cast<const void*>(std::addressof(stream)));
}

template <readable_stream Stream>
byte_source source_of(Stream& stream) noexcept {
  return {detail::erase_type(stream), &read_from<Stream>};
}

template <writable_stream Stream>
byte_sink sink_of(Stream& stream) noexcept {
  return {detail::erase_type(stream), &write_to<Stream>};
}

/// Writes until nothing is left. After each write it adds to `*written`, and sets `*is_partway` to
/// whether bytes remain. Both are borrowed, and either may be null.
///
/// This is the write_all() loop of every stream that is not a descriptor. Descriptors use
/// repeated_write, which needs no coroutine frame.
task<result<>> write_fully(byte_sink sink, const_buffer bytes, std::size_t* written = nullptr,
                           bool* is_partway = nullptr);

}  // namespace forkline::detail
