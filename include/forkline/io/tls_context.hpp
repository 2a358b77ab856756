// The certificates and settings that TLS connections share. Available only if FORKLINE_HAS_TLS.
#pragma once

#include <forkline/io/tls_error.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace forkline {

class tls_stream;

namespace detail {
struct pem_loader;
struct tls_settings;
class tls_settings_slot;
}  // namespace detail

/// Certificates or a key in PEM form: in a file, in memory, or not given.
class pem {
public:
  pem() = default;
  [[nodiscard]] static pem file(std::string path) noexcept { return {kind::file, std::move(path)}; }
  [[nodiscard]] static pem text(std::string text) noexcept { return {kind::text, std::move(text)}; }

  /// Returns false only for `pem()`. An empty file, path or text is an error, and never means a
  /// default.
  [[nodiscard]] bool is_given() const noexcept { return kind_ != kind::none; }

private:
  friend detail::pem_loader;
  enum class kind { none, file, text };

  pem(kind source, std::string value) noexcept : kind_(source), value_(std::move(value)) {}

  kind kind_ = kind::none;
  std::string value_;
};

/// The certificate and key with which this side proves who it is.
struct tls_identity {
  pem certificate{};  ///< This side's own certificate first, then any intermediates.
  pem private_key{};  ///< It must not be encrypted.
};

struct tls_client_options {
  /// The authorities to trust in place of the system's.
  pem trusted{};
  /// Application protocols to offer, such as "http/1.1".
  std::vector<std::string> alpn{};
  /// The identity to show if a server asks for a client's certificate.
  tls_identity identity{};
  /// Accepts any certificate for any name, so that anyone on the path can read and change the data.
  bool insecure_skip_verification = false;
  /// Refuses a certificate that names the host only in its common name (CN), as RFC 9525 demands.
  /// Otherwise the CN counts if the certificate has no DNS name in its subjectAltName.
  bool require_subject_alt_name = false;
  /// How many sessions the context keeps, so that later connections to the same host can resume
  /// them. With 0, every handshake is a full one.
  std::size_t session_cache_size = 0;
};

struct tls_server_options {
  tls_identity identity{};
  /// A client that names a host (SNI) which `identity` does not cover gets the first of these that
  /// does. Every other client gets `identity`.
  std::vector<tls_identity> other_identities{};
  /// Application protocols, the most preferred first. A client that offers only others is refused.
  std::vector<std::string> alpn{};
  /// If given, every client must show a certificate from one of these authorities.
  pem trusted_for_clients{};
};

/// A context is cheap to copy, and its copies share one cache of sessions. Any thread or runtime
/// may use it, and its streams may outlive it.
class tls_client_context {
public:
  /// This reads files, and so it blocks. Call it at start-up, or through run_blocking().
  [[nodiscard]] static result<tls_client_context> create(const tls_client_options& options = {});

  // Moving a context copies it, so that no context is ever empty.
  tls_client_context(const tls_client_context&) = default;
  tls_client_context& operator=(const tls_client_context&) = default;

private:
  friend tls_stream;
  explicit tls_client_context(std::shared_ptr<const detail::tls_settings> settings) noexcept
      : settings_(std::move(settings)) {}

  std::shared_ptr<const detail::tls_settings> settings_;
};

/// A context is cheap to copy, and its copies share their settings. Any thread or runtime may use
/// it, and its streams may outlive it.
class tls_server_context {
public:
  /// This reads files, and so it blocks. Call it at start-up, or through run_blocking().
  [[nodiscard]] static result<tls_server_context> create(const tls_server_options& options);

  /// Replaces all the options of this context and its copies, for later calls of
  /// tls_stream::accept(). Open connections and handshakes in progress keep the old ones, and no
  /// earlier session can be resumed. If it fails, nothing changes. Any thread may call this while
  /// the context is in use. It keeps no reference to `options`, and it blocks as create() does.
  [[nodiscard]] result<> reload(const tls_server_options& options);

  // Moving a context copies it, so that no context is ever empty.
  tls_server_context(const tls_server_context&) = default;
  tls_server_context& operator=(const tls_server_context&) = default;

private:
  friend tls_stream;
  explicit tls_server_context(std::shared_ptr<detail::tls_settings_slot> slot) noexcept
      : slot_(std::move(slot)) {}

  [[nodiscard]] std::shared_ptr<const detail::tls_settings> settings() const;

  std::shared_ptr<detail::tls_settings_slot> slot_;
};

}  // namespace forkline
