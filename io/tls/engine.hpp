// One TLS connection as a state machine between two byte queues. It does no I/O and never waits.
#pragma once

#include <forkline/io/detail/stream/byte_queue.hpp>
#include <forkline/result.hpp>

#include "io/tls/settings.hpp"

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <system_error>

namespace forkline::detail {

/// The result of one call on the engine.
struct tls_step {
  /// If this is true, `incoming` ran out. Add to it, and make the same call again.
  bool needs_input = false;
  std::error_code error{};
  std::size_t count = 0;
};

/// Only one thread at a time may use an engine. Each call leaves that thread's OpenSSL error queue
/// empty, so the next call may come from another thread. After one error, every call returns that
/// error.
class tls_engine {
public:
  static constexpr std::size_t record_bytes = SSL3_RT_MAX_PLAIN_LENGTH;

  explicit tls_engine(std::shared_ptr<const tls_settings> settings);
  tls_engine(const tls_engine&) = delete;
  tls_engine& operator=(const tls_engine&) = delete;

  /// Sets the host that the server's certificate must cover, and offers a session of that host if
  /// there is one. A client calls this before the handshake.
  result<> expect_host(std::string_view host);

  tls_step handshake() noexcept;
  /// A count of 0 means that the peer has ended TLS.
  tls_step read(mutable_buffer room) noexcept;
  /// Like read(), but leaves the bytes in the engine.
  tls_step peek() noexcept;
  /// Encrypts at most one record, of up to `record_bytes`.
  tls_step write(const_buffer bytes) noexcept;
  tls_step end_writing() noexcept;

  [[nodiscard]] bool is_server() const noexcept { return settings_->is_server; }
  /// Returns true if the finished handshake left nothing but session tickets in `outgoing`.
  [[nodiscard]] bool ends_with_tickets() const noexcept;

  [[nodiscard]] std::string alpn() const;
  [[nodiscard]] std::string server_name() const;
  [[nodiscard]] std::string peer_subject() const;
  [[nodiscard]] std::string version() const;
  [[nodiscard]] bool is_resumed() const;

  byte_queue incoming;   // From the peer, not yet decrypted.
  std::string outgoing;  // For the peer, encrypted.

private:
  tls_step finish_handshake() noexcept;
  tls_step read_record(mutable_buffer room) noexcept;
  /// `call(std::size_t& count)` returns what an SSL_ function does.
  template <class Call>
  tls_step run(Call call) noexcept;
  [[nodiscard]] std::error_code explain_failure() const noexcept;
  [[nodiscard]] bool has_nothing_to_read() const noexcept;
  /// Frees what an idle connection does not need, and asks for input.
  tls_step rest() noexcept;
  [[nodiscard]] bool verifies_peer() const noexcept;

  std::shared_ptr<const tls_settings> settings_;
  session_cache::place sessions_;  // A client's. `ssl_` borrows it.
  openssl_ptr<SSL> ssl_;
  std::optional<char> first_byte_;  // The first that the peer sent.
  std::error_code failure_;
};

}  // namespace forkline::detail
