#include <forkline/io/tls_context.hpp>

#include "io/tls/errors.hpp"
#include "io/tls/settings.hpp"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <cstddef>
#include <string_view>
#include <tuple>

namespace forkline {
namespace detail {
namespace {

// ALPN sends a name's length in one byte, and the list's in two.
constexpr std::size_t max_protocol_bytes = 255;
constexpr std::size_t max_protocol_list_bytes = 65535;

// Some clients refuse a longer request for their certificate. Without a list, any will do.
constexpr std::size_t max_authority_list_bytes = 16000;

/// The first use of OpenSSL registers a handler that frees the library's state in exit(), when
/// workers may still be using it. Only that first use can decline the handler, so this runs before
/// main() and before the constructors of the program's static objects.
[[gnu::constructor(101)]] void keep_openssl_at_exit() noexcept {
  OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr);
}

result<> checked(bool succeeded) noexcept {
  return succeeded ? result<>() : result<>(take_openssl_error());
}

result<> start(tls_settings& settings, const SSL_METHOD* method,
               const std::vector<std::string>& protocols) {
  for (const std::string& name : protocols) {
    if (name.empty() || name.size() > max_protocol_bytes) return tls_errc::invalid_protocol_name;
    settings.protocols.push_back(static_cast<unsigned char>(name.size()));
    settings.protocols.insert(settings.protocols.end(), name.begin(), name.end());
  }
  if (settings.protocols.size() > max_protocol_list_bytes) return errc::too_large;

  ERR_clear_error();
  settings.context.reset(SSL_CTX_new(method));
  SSL_CTX* context = settings.context.get();
  if (context == nullptr) return take_openssl_error();
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION);
  // An idle connection gives its record buffers back.
  SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  // Tickets resume sessions without memory on the server.
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  // The system's policy may already demand a higher version.
  return checked(SSL_CTX_get_min_proto_version(context) >= TLS1_2_VERSION ||
                 SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) == 1);
}

/// Tells clients which authorities are acceptable, so that one with several certificates can
/// choose.
void name_authorities(SSL_CTX* context, const x509_list* authorities) {
  auto names = own_or_throw(sk_X509_NAME_new_null());
  std::size_t bytes = 0;
  for (int i = 0; i != sk_X509_num(authorities); ++i) {
    X509* trusted = sk_X509_value(authorities, i);
    // A client looks for the issuer of its certificate, even if that certificate itself is trusted.
    const X509_NAME* name = X509_check_ca(trusted) != 0 ? X509_get_subject_name(trusted)
                                                        : X509_get_issuer_name(trusted);
    bytes += 2 + static_cast<std::size_t>(i2d_X509_NAME(name, nullptr));  // Each has a length.
    if (bytes > max_authority_list_bytes) return;
    auto copy = own_or_throw(X509_NAME_dup(name));
    if (sk_X509_NAME_push(names.get(), copy.get()) == 0) throw std::bad_alloc();
    std::ignore = copy.release();
  }
  SSL_CTX_set_client_CA_list(context, names.release());
}

result<> trust(tls_settings& settings, const pem& authorities) {
  const auto list = pem_loader::certificates(authorities);
  if (!list) return list.error();
  SSL_CTX* context = settings.context.get();
  X509_STORE* store = SSL_CTX_get_cert_store(context);
  // A certificate that the user named is trusted as it stands, even if it is not a root.
  X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  for (int i = 0; i != sk_X509_num(list->get()); ++i) {
    if (X509_STORE_add_cert(store, sk_X509_value(list->get(), i)) != 1) return take_openssl_error();
  }
  if (settings.is_server) name_authorities(context, list->get());
  return {};
}

bool present(SSL* connection, const tls_credentials& identity) noexcept {
  SSL_certs_clear(connection);
  return SSL_use_cert_and_key(connection, identity.certificate.get(), identity.private_key.get(),
                              identity.intermediates.get(), 1) == 1;
}

result<> add_identity(tls_settings& settings, const tls_identity& identity) {
  auto loaded = pem_loader::credentials(identity);
  if (!loaded) return loaded.error();
  const tls_credentials& added = settings.identities.emplace_back(std::move(*loaded));
  SSL_CTX* context = settings.context.get();
  if (settings.identities.size() > 1) {
    // A key that OpenSSL finds too weak is reported now, not at some client's handshake.
    return checked(present(own_or_throw(SSL_new(context)).get(), added));
  }
  return checked(SSL_CTX_use_cert_and_key(context, added.certificate.get(), added.private_key.get(),
                                          added.intermediates.get(), 1) == 1);
}

/// A TLS 1.2 session remembers the host name for resumption only if the server acknowledged it.
int acknowledge_name(SSL*, int*, void*) noexcept { return SSL_TLSEXT_ERR_OK; }

int choose_identity(SSL* connection, void* settings) noexcept {
  const auto& identities = static_cast<const tls_settings*>(settings)->identities;
  const char* host = SSL_get_servername(connection, TLSEXT_NAMETYPE_host_name);
  if (host == nullptr) return 1;
  const auto found = std::ranges::find_if(identities, [host](const tls_credentials& identity) {
    return X509_check_host(identity.certificate.get(), host, 0,
                           X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS, nullptr) == 1;
  });
  if (found == identities.begin() || found == identities.end()) return 1;
  return present(connection, *found) ? 1 : 0;
}

int choose_protocol(SSL*, const unsigned char** chosen, unsigned char* chosen_size,
                    const unsigned char* offered, unsigned offered_size, void* settings) noexcept {
  const auto& ours = static_cast<const tls_settings*>(settings)->protocols;
  unsigned char* match = nullptr;
  if (SSL_select_next_proto(&match, chosen_size, ours.data(), static_cast<unsigned>(ours.size()),
                            offered, offered_size) != OPENSSL_NPN_NEGOTIATED) {
    return SSL_TLSEXT_ERR_ALERT_FATAL;
  }
  *chosen = match;
  return SSL_TLSEXT_ERR_OK;
}

result<> configure(tls_settings& settings, const tls_client_options& options) {
  if (auto started = start(settings, TLS_client_method(), options.alpn); !started) return started;
  SSL_CTX* context = settings.context.get();
  if (!options.alpn.empty()) {
    const auto size = static_cast<unsigned>(settings.protocols.size());
    // Unlike its neighbours, this returns 0 for success.
    if (SSL_CTX_set_alpn_protos(context, settings.protocols.data(), size) != 0) {
      return take_openssl_error();
    }
  }
  if (options.identity.certificate.is_given() || options.identity.private_key.is_given()) {
    if (auto added = add_identity(settings, options.identity); !added) return added;
  }
  if (options.session_cache_size != 0) {
    session_cache::enable(context);
    settings.sessions = std::make_shared<session_cache>(options.session_cache_size);
  }
  settings.host_flags = X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS;
  if (options.require_subject_alt_name) settings.host_flags |= X509_CHECK_FLAG_NEVER_CHECK_SUBJECT;
  if (options.insecure_skip_verification) return {};
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  if (options.trusted.is_given()) return trust(settings, options.trusted);
  return checked(SSL_CTX_set_default_verify_paths(context) == 1);
}

result<> configure(tls_settings& settings, const tls_server_options& options) {
  settings.is_server = true;
  if (auto started = start(settings, TLS_server_method(), options.alpn); !started) return started;
  SSL_CTX* context = settings.context.get();
  if (auto added = add_identity(settings, options.identity); !added) return added;
  for (const tls_identity& identity : options.other_identities) {
    if (auto added = add_identity(settings, identity); !added) return added;
  }
  issue_tickets(context);
  SSL_CTX_set_tlsext_servername_callback(context, acknowledge_name);
  if (!options.other_identities.empty()) SSL_CTX_set_cert_cb(context, choose_identity, &settings);
  if (!options.alpn.empty()) SSL_CTX_set_alpn_select_cb(context, choose_protocol, &settings);
  if (!options.trusted_for_clients.is_given()) return {};

  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  // Without a session id context, OpenSSL refuses a verified client that tries to resume its
  // session. Any value will do: no session can cross to other settings, because each SSL_CTX has
  // its own ticket keys.
  constexpr unsigned char label = 1;
  SSL_CTX_set_session_id_context(context, &label, sizeof label);
  return trust(settings, options.trusted_for_clients);
}

}  // namespace
}  // namespace detail

result<tls_client_context> tls_client_context::create(const tls_client_options& options) {
  auto settings = std::make_shared<detail::tls_settings>();
  if (auto configured = detail::configure(*settings, options); !configured) {
    return configured.error();
  }
  return tls_client_context(std::move(settings));
}

result<tls_server_context> tls_server_context::create(const tls_server_options& options) {
  tls_server_context context(std::make_shared<detail::tls_settings_slot>());
  if (const result<> loaded = context.reload(options); !loaded) return loaded.error();
  return context;
}

result<> tls_server_context::reload(const tls_server_options& options) {
  auto settings = std::make_shared<detail::tls_settings>();
  if (auto configured = detail::configure(*settings, options); !configured) return configured;
  slot_->store(std::move(settings));
  return {};
}

std::shared_ptr<const detail::tls_settings> tls_server_context::settings() const {
  return slot_->load();
}

}  // namespace forkline
