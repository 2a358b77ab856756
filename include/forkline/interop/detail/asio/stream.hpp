// A forkline stream as an Asio stream. Each read or write is a task.
#pragma once

#include <forkline/interop/detail/asio/async_run.hpp>
#include <forkline/io/stream.hpp>

#include <algorithm>
#include <array>
#include <cstddef>
#include <exception>
#include <memory>
#include <string>
#include <tuple>
#include <utility>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

/// Small buffers are copied into one write of up to this size, which is that of a TLS record.
/// Otherwise each field of an HTTP header would be a packet.
inline constexpr std::size_t max_gathered_bytes = 16384;

template <class Buffer, class Buffers>
Buffer first_nonempty(const Buffers& buffers) {
  const auto end = net::buffer_sequence_end(buffers);
  for (auto each = net::buffer_sequence_begin(buffers); each != end; ++each) {
    if (const Buffer part(*each); part.size() != 0) return part;
  }
  return {};
}

template <class Stream>
task<result<std::size_t>> read_for_asio(std::shared_ptr<Stream> stream, net::mutable_buffer room) {
  if (room.size() == 0) co_return 0U;
  const result<std::size_t> size =
      co_await or_end(stream->read(mutable_buffer(room.data(), room.size())));
  if (size && *size == 0) co_return std::error_code(asio_error(net::error::eof));
  co_return size;
}

/// Writes some of `gathered` or, if that is empty, of `first`.
template <class Stream>
task<result<std::size_t>> write_for_asio(std::shared_ptr<Stream> stream, net::const_buffer first,
                                         std::string gathered) {
  if (first.size() == 0) co_return 0U;
  if (!gathered.empty()) first = net::buffer(gathered);
  co_return co_await or_end(stream->write(const_buffer(first.data(), first.size())));
}

struct transfer_ending {
  using arguments = std::tuple<asio_error, std::size_t>;
  static constexpr net::cancellation_type accepts = net::cancellation_type::all;
  static constexpr bool borrows = true;

  static arguments of(const result<std::size_t>& size) {
    return {to_asio_error(size.error()), size.value_or(0)};
  }
  static arguments failed(const std::exception_ptr& error) { return {to_asio_error(error), 0}; }
};

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR

namespace forkline::inline FORKLINE_ASIO_FLAVOUR {

/// Owns a forkline stream, and is an AsyncReadStream and AsyncWriteStream for Asio's composed
/// operations and Beast. Its executor is a strand on a runtime's workers, so it needs no thread of
/// Asio's. Destroying it closes the stream, which ends the operations in progress.
template <duplex_stream Stream>
class asio_stream {
public:
  using executor_type = detail::net::strand<asio_executor>;

  /// `target` is needed only outside a task.
  explicit asio_stream(Stream stream, runtime_handle target = runtime_handle::current())
      : stream_(std::make_shared<Stream>(std::move(stream))),
        strand_(asio_executor(std::move(target), detail::for_streams())) {}
  asio_stream(asio_stream&&) noexcept = default;
  ~asio_stream() {
    if (stream_) stream_->close();
  }

  /// Returns the stream inside. It may be used or moved out while no operation is in progress.
  [[nodiscard]] Stream& stream() noexcept { return *stream_; }
  [[nodiscard]] executor_type get_executor() const noexcept { return strand_; }

  /// These two have the signature `void(error_code, std::size_t)`. The end of the stream is the
  /// error `eof`. Every type of cancellation does what it does to the stream's own call.
  template <class Buffers,
            detail::net::completion_token_for<void(detail::asio_error, std::size_t)> Token>
  auto async_read_some(const Buffers& buffers, Token&& token) {
    const auto room = detail::first_nonempty<detail::net::mutable_buffer>(buffers);
    return detail::net::async_initiate<Token, void(detail::asio_error, std::size_t)>(
        initiate<detail::transfer_ending>{strand_}, token, detail::read_for_asio(stream_, room));
  }

  template <class Buffers,
            detail::net::completion_token_for<void(detail::asio_error, std::size_t)> Token>
  auto async_write_some(const Buffers& buffers, Token&& token) {
    return detail::net::async_initiate<Token, void(detail::asio_error, std::size_t)>(
        initiate_write{{strand_}, stream_}, token, buffers);
  }

#if !FORKLINE_ASIO_STANDALONE
  // Beast's websocket finds these two by their names.

  friend void beast_close_socket(asio_stream& closed) { closed.stream_->close(); }

  template <class Handler>
  friend void async_teardown(boost::beast::role_type role, asio_stream& ended, Handler&& handler) {
    initiate<teardown_ending>{ended.strand_}(
        std::forward<Handler>(handler),
        tear_down(ended.stream_, role == boost::beast::role_type::server));
  }
#endif

private:
  template <class Ending>
  struct initiate {
    using executor_type = asio_stream::executor_type;
    [[nodiscard]] executor_type get_executor() const noexcept { return strand; }

    template <class Handler, class W>
    void operator()(Handler handler, W work) const {
      detail::stream_context::get().start_thread_if_needed();
      detail::launch_for_asio<Ending>(strand.get_inner_executor().handle(), strand, std::move(work),
                                      std::move(handler));
    }

    executor_type strand;
  };

  /// The bytes are read only when the operation is initiated, which a lazy token delays.
  struct initiate_write : initiate<detail::transfer_ending> {
    template <class Handler, class Buffers>
    void operator()(Handler&& handler, const Buffers& buffers) const {
      const auto first = detail::first_nonempty<detail::net::const_buffer>(buffers);
      const std::size_t size =
          std::min(detail::net::buffer_size(buffers), detail::max_gathered_bytes);
      std::string gathered(size > first.size() ? size : 0, '\0');
      detail::net::buffer_copy(detail::net::buffer(gathered), buffers);
      initiate<detail::transfer_ending>::operator()(
          std::forward<Handler>(handler),
          detail::write_for_asio(stream, first, std::move(gathered)));
    }

    std::shared_ptr<Stream> stream;
  };

  struct teardown_ending {
    using arguments = std::tuple<detail::asio_error>;
    static constexpr auto accepts = detail::net::cancellation_type::terminal;
    static constexpr bool borrows = false;

    static arguments of(const result<>& end) { return {detail::to_asio_error(end.error())}; }
    static arguments failed(const std::exception_ptr& error) {
      return {detail::to_asio_error(error)};
    }
  };

  /// RFC 6455 has the server close first, so that it is the one left in TIME_WAIT. Both sides read
  /// to the end, because closing with unread bytes would reset the connection.
  static task<result<>> tear_down(std::shared_ptr<Stream> stream, bool is_server) {
    if (is_server) co_await propagate(forkline::shutdown_write(*stream));
    std::array<std::byte, 512> ignored;
    std::size_t size = 1;
    while (size != 0) size = co_await propagate(stream->read(mutable_buffer(ignored)));
    // The server may have closed by now, so a failure to tell it means nothing.
    if (!is_server) static_cast<void>(co_await or_end(forkline::shutdown_write(*stream)));
    stream->close();
    co_return {};
  }

  std::shared_ptr<Stream> stream_;  // The operations in progress share it.
  executor_type strand_;
};

}  // namespace forkline::inline FORKLINE_ASIO_FLAVOUR
