// TLS 1.2 and 1.3 over any connection. Available only if FORKLINE_HAS_TLS.
#pragma once

#include <forkline/io/detail/stream/owned_stream.hpp>
#include <forkline/io/stream.hpp>
#include <forkline/io/tls_context.hpp>
#include <forkline/io/tls_error.hpp>
#include <forkline/propagate.hpp>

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
/// `usage_error`. The stream may be moved, closed or destroyed during an operation, which then
/// completes with its result or with errc::closed. A stream that was moved from is closed.
class tls_stream {
public:
  /// Performs the handshake as a client. It verifies the server's chain, and that its certificate
  /// covers `host`. That is an IP address or a name, and a name is also sent as SNI. There is no
  /// time limit, so wrap the call in timeout(). Failure and cancellation close `transport`.
  template <duplex_stream Stream>
  static task<result<tls_stream>> connect(Stream transport, const tls_client_context& context,
                                          std::string host) {
    return handshake(own(std::move(transport)), context.settings_, std::move(host));
  }

  /// Performs the handshake as a server. There is no time limit, so wrap the call in timeout().
  /// Failure and cancellation close `transport`.
  template <duplex_stream Stream>
  static task<result<tls_stream>> accept(Stream transport, const tls_server_context& context) {
    return handshake(own(std::move(transport)), context.settings(), std::string());
  }

  /// Makes a closed stream, which can be assigned to later.
  tls_stream() = default;
  tls_stream(tls_stream&&) noexcept = default;
  tls_stream& operator=(tls_stream&& other) noexcept;
  ~tls_stream();

  /// Reads at least one byte, or yields 0 if the peer has ended TLS. If the connection ends without
  /// that, it fails with tls_errc::truncated. If it is cancelled, it has taken nothing, and the
  /// stream stays usable.
  task<result<std::size_t>> read(mutable_buffer room);

  /// Waits until read() would not have to wait. It takes no bytes, whether it completes or is
  /// cancelled.
  task<result<>> wait_readable();

  /// Sends one record, of at most 16 KiB, and yields its size. A record cannot be taken back: if an
  /// error or cancellation interrupts the sending, the next write must start with the same bytes,
  /// or it fails with errc::closed.
  task<result<std::size_t>> write(const_buffer bytes);

  /// Writes every byte. If it stops partway, later writes fail with errc::closed. Reading is not
  /// affected.
  task<result<>> write_all(const_buffer bytes) { return write_borrowed(session_, bytes, nullptr); }

  /// This overload adds the size of each record that was sent whole to `written`, however it ends.
  /// The rest can then be sent from there. Other bytes in its place fail with errc::closed.
  task<result<>> write_all(const_buffer bytes, std::size_t& written) {
    return write_borrowed(session_, bytes, &written);
  }

  /// These overloads take an rvalue string or vector, which the operation then owns.
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes) {
    return write_owned<Bytes>(session_, std::forward<Bytes>(bytes), nullptr);
  }
  template <owned_bytes Bytes>
  task<result<>> write_all(Bytes&& bytes, std::size_t& written) {
    return write_owned<Bytes>(session_, std::forward<Bytes>(bytes), &written);
  }

  /// Tells the peer that it has everything (close_notify), then shuts down the writing half of the
  /// stream beneath. Unlike a socket's shutdown_write(), this must be awaited. It counts as a
  /// write, and cancellation affects it in the same way. It fails after an interrupted write that
  /// was not continued, so that the peer never takes a part of the data for the whole.
  task<result<>> shutdown_write();

  /// Closes the stream without waiting, and sends nothing. Unless shutdown_write() came first, the
  /// peer sees a truncated stream. Any thread may call this.
  void close() noexcept;

  /// Returns the stream beneath if its type is exactly `Stream`, and otherwise null. Use it for
  /// such things as peer_address(). The pointer stays valid after close() and across moves, until
  /// its owner is destroyed or assigned to. Any thread may call this.
  template <duplex_stream Stream>
  [[nodiscard]] const Stream* transport_if() const noexcept {
    return detail::owned_stream_of<Stream>::find_in(transport());
  }

  // These report what the handshake settled. Any thread may call them.

  /// Returns the application protocol that was agreed, or an empty string.
  [[nodiscard]] std::string alpn() const;
  /// Returns the host that the client named (SNI), or an empty string. On a server, this is
  /// whatever the client claimed, and has not been checked.
  [[nodiscard]] std::string server_name() const;
  /// Returns the subject of the peer's verified certificate, such as "CN=billing,O=Example", or an
  /// empty string.
  [[nodiscard]] std::string peer_subject() const;
  /// Returns "TLSv1.2" or "TLSv1.3".
  [[nodiscard]] std::string version() const;
  /// Returns true if the handshake resumed an earlier session. peer_subject() then reports the
  /// certificate that was verified for that session.
  [[nodiscard]] bool is_resumed() const;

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
    co_return co_await or_end(write_borrowed(std::move(session), bytes, written));
  }

  [[nodiscard]] detail::owned_stream* transport() const noexcept;

  session_ptr session_;
};

}  // namespace forkline
