#include "io/tls/engine.hpp"

#include "io/tls/errors.hpp"

#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <utility>

namespace forkline::detail {
namespace {

/// Reading can produce replies, which wait in `outgoing` for the next write. This limit leaves room
/// for the largest tickets and one record. Only a peer that floods us with requests exceeds it.
constexpr std::size_t max_unsent_bytes = std::size_t{256} << 10;

/// The longest name in DNS.
constexpr std::size_t max_host_bytes = 253;

tls_engine& engine_of(BIO* queues) noexcept {
  return *static_cast<tls_engine*>(BIO_get_data(queues));
}

int take_incoming(BIO* queues, char* room, std::size_t size, std::size_t* count) noexcept {
  BIO_clear_retry_flags(queues);
  *count = engine_of(queues).incoming.take({room, size});
  if (*count != 0) return 1;
  BIO_set_retry_read(queues);
  return 0;
}

int add_outgoing(BIO* queues, const char* bytes, std::size_t size, std::size_t* count) noexcept {
  BIO_clear_retry_flags(queues);
  try {
    engine_of(queues).outgoing.append({bytes, size});
  } catch (const std::bad_alloc&) {
    ERR_raise(ERR_LIB_BIO, ERR_R_MALLOC_FAILURE);
    return 0;
  }
  *count = size;
  return 1;
}

long control_queues(BIO*, int command, long, void*) noexcept {
  return command == BIO_CTRL_FLUSH ? 1 : 0;
}

/// Returns the BIO method through which OpenSSL reaches an engine's queues. It is made once, and
/// kept until the process ends.
const BIO_METHOD* queue_method() {
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "forkline queues");
    if (made == nullptr) throw std::bad_alloc();
    BIO_meth_set_read_ex(made, take_incoming);
    BIO_meth_set_write_ex(made, add_outgoing);
    BIO_meth_set_ctrl(made, control_queues);
    return made;
  }();
  return method;
}

bool is_ip_address(const std::string& text) noexcept {
  in6_addr parsed;
  return text.find('\0') == std::string::npos && (inet_pton(AF_INET, text.c_str(), &parsed) == 1 ||
                                                  inet_pton(AF_INET6, text.c_str(), &parsed) == 1);
}

/// To OpenSSL an empty name means "check nothing", and a leading dot "any subdomain".
bool is_host_name(std::string_view text) noexcept {
  const auto is_allowed = [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '-' ||
           c == '_' || c == '.';
  };
  return !text.empty() && text.size() <= max_host_bytes && text.front() != '.' &&
         std::ranges::all_of(text, is_allowed);
}

}  // namespace

tls_engine::tls_engine(std::shared_ptr<const tls_settings> settings)
    : settings_(std::move(settings)), ssl_(own_or_throw(SSL_new(settings_->context.get()))) {
  BIO* queues = own_or_throw(BIO_new(queue_method())).release();
  BIO_set_data(queues, this);
  BIO_set_init(queues, 1);
  SSL_set_bio(ssl_.get(), queues, queues);  // The SSL object now owns the BIO.
  if (is_server()) {
    SSL_set_accept_state(ssl_.get());
  } else {
    SSL_set_connect_state(ssl_.get());
  }
}

result<> tls_engine::expect_host(std::string_view host) {
  X509_VERIFY_PARAM* checks = SSL_get0_param(ssl_.get());
  const bool has_brackets = host.starts_with('[') && host.ends_with(']');
  const std::string address(has_brackets ? host.substr(1, host.size() - 2) : host);
  if (is_ip_address(address)) {  // SNI may not carry an IP address.
    if (X509_VERIFY_PARAM_set1_ip_asc(checks, address.c_str()) != 1) return take_openssl_error();
    return {};
  }

  if (host.ends_with('.')) host.remove_suffix(1);  // SNI and certificates omit the final dot.
  if (!is_host_name(host)) return tls_errc::invalid_host_name;
  const std::string name(host);
  X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  if (X509_VERIFY_PARAM_set1_host(checks, name.c_str(), name.size()) != 1 ||
      SSL_set_tlsext_host_name(ssl_.get(), name.c_str()) != 1) {
    return take_openssl_error();
  }
  return {};
}

template <class Call>
tls_step tls_engine::run(Call call) noexcept {
  if (!failure_ && outgoing.size() > max_unsent_bytes) failure_ = errc::too_large;
  if (failure_) return {.error = failure_};

  ERR_clear_error();
  std::size_t count = 0;
  const int status = call(count);
  incoming.trim();
  if (status > 0) return {.count = count};
  switch (SSL_get_error(ssl_.get(), status)) {
    case SSL_ERROR_WANT_READ:
      return {.needs_input = true};
    case SSL_ERROR_ZERO_RETURN:
      ERR_clear_error();
      return {};
    default:
      failure_ = explain_failure();
      return {.error = failure_};
  }
}

std::error_code tls_engine::explain_failure() const noexcept {
  const std::error_code error = take_openssl_error();
  const long verdict = SSL_get_verify_result(ssl_.get());
  return verifies_peer() && verdict != X509_V_OK ? verification_error(verdict) : error;
}

tls_step tls_engine::handshake() noexcept {
  const tls_step step = run([&](std::size_t&) { return SSL_do_handshake(ssl_.get()); });
  if (step.needs_input || step.error || SSL_is_init_finished(ssl_.get()) == 1) return step;
  failure_ = tls_errc::truncated;  // A close_notify came in the middle of the handshake.
  return {.error = failure_};
}

tls_step tls_engine::read(mutable_buffer room) noexcept {
  return run([&](std::size_t& count) {
    return SSL_read_ex(ssl_.get(), room.data(), room.size(), &count);
  });
}

tls_step tls_engine::peek() noexcept {
  char first = 0;
  return run([&](std::size_t& count) { return SSL_peek_ex(ssl_.get(), &first, 1, &count); });
}

tls_step tls_engine::write(const_buffer bytes) noexcept {
  const const_buffer record = bytes.first(SSL3_RT_MAX_PLAIN_LENGTH);
  const tls_step step = run([&](std::size_t& count) {
    return SSL_write_ex(ssl_.get(), record.data(), record.size(), &count);
  });
  // After a close_notify, OpenSSL reports a failed write as the end of the stream.
  if (step.count == 0 && !step.needs_input && !step.error) return {.error = errc::closed};
  return step;
}

tls_step tls_engine::end_writing() noexcept {
  // OpenSSL refuses to shut down while it has half of a late handshake message, such as a ticket.
  if (const tls_step step = handshake(); step.needs_input || step.error) return step;
  // SSL_shutdown() returns 0 when our close_notify is sent and the peer's has yet to come. The
  // reader will receive that one.
  return run([&](std::size_t&) { return SSL_shutdown(ssl_.get()) >= 0 ? 1 : -1; });
}

bool tls_engine::ends_with_tickets() const noexcept {
  return is_server() && SSL_version(ssl_.get()) >= TLS1_3_VERSION;
}

bool tls_engine::verifies_peer() const noexcept {
  return (SSL_get_verify_mode(ssl_.get()) & SSL_VERIFY_PEER) != 0;
}

std::string tls_engine::alpn() const {
  const unsigned char* name = nullptr;
  unsigned size = 0;
  SSL_get0_alpn_selected(ssl_.get(), &name, &size);
  return {name, name + size};
}

std::string tls_engine::server_name() const {
  const char* name = SSL_get_servername(ssl_.get(), TLSEXT_NAMETYPE_host_name);
  return name != nullptr ? name : "";
}

std::string tls_engine::peer_subject() const {
  const X509* certificate = SSL_get0_peer_certificate(ssl_.get());
  if (certificate == nullptr || !verifies_peer()) return {};
  const auto text = own_or_throw(BIO_new(BIO_s_mem()));
  if (X509_NAME_print_ex(text.get(), X509_get_subject_name(certificate), 0, XN_FLAG_RFC2253) < 0) {
    throw std::system_error(take_openssl_error());
  }
  char* first = nullptr;
  const long size = BIO_get_mem_data(text.get(), &first);
  return {first, first + size};
}

std::string tls_engine::version() const { return SSL_get_version(ssl_.get()); }

}  // namespace forkline::detail
