// TLS 1.2 and 1.3 over any connection. Only if FORKLINE_HAS_TLS.
#pragma once

#include <forkline/io/detail/stream/owned_stream.hpp>
#include <forkline/io/stream.hpp>
#include <forkline/io/tls_context.hpp>
#include <forkline/io/tls_error.hpp>

#include <cstddef>
#include <memory>
#include <string>
#include <utility>

namespace forkline {

namespace detail {
class tls_session;
}

/// A `duplex_stream` that owns the stream beneath it. Buffers are borrowed until the await ends.
/// One reader and one writer may use it at once, from any workers; a second of either gets a
/// `usage_error`. An operation survives a move, close() and the destructor, and then ends with its
/// result or errc::closed. A stream that was moved from is closed.
class tls_stream {
public:
  /// Shakes hands as a client, and verifies the server's chain and that its certificate covers
  /// `host`: a name, which is also sent as SNI, or an IP address. It sets no time limit, so wrap it
  /// in timeout(). Failure and cancellation close `transport`.
  template <duplex_stream Stream>
  static task<result<tls_stream>> connect(Stream transport, const tls_client_context& context,
                                          std::string host) {
    return handshake(own(std::move(transport)), context.settings_, std::move(host));
  }

  /// Shakes hands as a server. It sets no time limit, so wrap it in timeout(). Failure and
  /// cancellation close `transport`.
  template <duplex_stream Stream>
  static task<result<tls_stream>> accept(Stream transport, const tls_server_context& context) {
    return handshake(own(std::move(transport)), context.settings_, std::string());
  }

  /// Closed, to be assigned.
  tls_stream() = default;
  tls_stream(tls_stream&&) noexcept = default;
  tls_stream& operator=(tls_stream&& other) noexcept;
  ~tls_stream();

  /// 0: the peer has ended TLS. A connection that just ends is tls_errc::truncated.
  /// Cancelled, it has taken nothing, and the stream stays usable.
  task<result<std::size_t>> read(mutable_buffer room);

  /// Waits until read() would not wait, and takes nothing, also when it is cancelled.
  task<result<>> wait_readable();

  /// Sends one record, of at most 16 KiB, and yields its size. A record cannot be taken back: if an
  /// error or cancellation interrupts the sending, later writes fail with errc::closed.
  task<result<std::size_t>> write(const_buffer bytes);

  /// If it stops partway, later writes fail with errc::closed. Reading is not affected.
  task<result<>> write_all(const_buffer bytes) { return write_borrowed(session_, bytes, nullptr); }

  /// Adds each record to `written` once the whole of it is sent.
  task<result<>> write_all(const_buffer bytes, std::size_t& written) {
    return write_borrowed(session_, bytes, &written);
  }

  /// These own an rvalue string or vector.
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes) {
    return write_owned<Bytes>(session_, std::forward<Bytes>(bytes), nullptr);
  }
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes, std::size_t& written) {
    return write_owned<Bytes>(session_, std::forward<Bytes>(bytes), &written);
  }

  /// Tells the peer that it has everything (close_notify), then shuts down the writing half of the
  /// stream beneath. Unlike a socket's, it must be awaited. It counts as a write, also when it is
  /// cancelled, and after an interrupted one it fails, so that a part never passes for the whole.
  task<result<>> shutdown_write();

  /// Returns at once, from any thread, and sends nothing: unless shutdown_write() came first, the
  /// peer sees a truncated stream.
  void close() noexcept;

  // What the handshake settled. Any thread.

  /// The application protocol that was agreed, or empty.
  [[nodiscard]] std::string alpn() const;
  /// The host that the client named (SNI), or empty. On a server this is the peer's unchecked word.
  [[nodiscard]] std::string server_name() const;
  /// The subject of the peer's verified certificate, such as "CN=billing,O=Example", or empty.
  [[nodiscard]] std::string peer_subject() const;
  /// "TLSv1.2" or "TLSv1.3".
  [[nodiscard]] std::string version() const;

private:
  using session_ptr = std::shared_ptr<detail::tls_session>;

  explicit tls_stream(session_ptr session) noexcept : session_(std::move(session)) {}

  template <class Stream>
  static std::unique_ptr<detail::owned_stream> own(Stream transport) {
    return std::make_unique<detail::owned_stream_of<Stream>>(std::move(transport));
  }

  static task<result<tls_stream>> handshake(std::unique_ptr<detail::owned_stream> transport,
                                            std::shared_ptr<const detail::tls_settings> settings,
                                            std::string host);
  static task<result<>> write_borrowed(session_ptr session, const_buffer bytes,
                                       std::size_t* written);

  template <class Bytes>
  static task<result<>> write_owned(session_ptr session, Bytes bytes, std::size_t* written) {
    co_return co_await write_borrowed(std::move(session), bytes, written);
  }

  session_ptr session_;
};

}  // namespace forkline
