// Owns a connection of any type, for any_stream and tls_stream.
#pragma once

#include <forkline/io/detail/stream/stream_ref.hpp>

#include <memory>
#include <utility>

namespace forkline::detail {

class owned_stream {
public:
  owned_stream() = default;
  owned_stream(const owned_stream&) = delete;
  owned_stream& operator=(const owned_stream&) = delete;
  virtual ~owned_stream() = default;

  [[nodiscard]] virtual byte_source source() noexcept = 0;
  [[nodiscard]] virtual byte_sink sink() noexcept = 0;
  virtual task<result<>> shutdown_write() = 0;
  virtual void close() = 0;
};

template <duplex_stream Stream>
class owned_stream_of final : public owned_stream {
public:
  explicit owned_stream_of(Stream&& stream) : stream_(std::move(stream)) {}

  byte_source source() noexcept override { return detail::source_of(stream_); }
  byte_sink sink() noexcept override { return detail::sink_of(stream_); }
  task<result<>> shutdown_write() override { return forkline::shutdown_write(stream_); }
  void close() override { stream_.close(); }

  /// Returns the stream of `owner`, or null if `owner` is null or holds another type.
  [[nodiscard]] static Stream* find_in(owned_stream* owner) noexcept {
    auto* const typed = dynamic_cast<owned_stream_of*>(owner);
    return typed != nullptr ? std::addressof(typed->stream_) : nullptr;
  }

private:
  Stream stream_;
};

}  // namespace forkline::detail
