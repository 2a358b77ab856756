#include "io/tls/engine.hpp"

#include "io/tls/errors.hpp"
#include "io/tls/host.hpp"
#include "io/tls/repeatable.hpp"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <utility>

namespace forkline::detail {
namespace {

/// Reading can produce replies, which wait in `outgoing` for the next write. This limit leaves room
/// for the largest tickets and one record. Only a peer that floods us with requests exceeds it.
constexpr std::size_t max_unsent_bytes = std::size_t{256} << 10;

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
    engine_of(queues).outgoing.append(bytes, size);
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

/// A peer starts with a handshake message or an alert. A hello in the old format of SSL 2 has its
/// top bit set, and is left for OpenSSL to judge.
bool may_start_tls(char first) noexcept {
  return first == SSL3_RT_HANDSHAKE || first == SSL3_RT_ALERT ||
         static_cast<unsigned char>(first) >= 0x80;
}

}  // namespace

tls_engine::tls_engine(std::shared_ptr<const tls_settings> settings)
    : settings_(std::move(settings)), ssl_(own_or_throw(SSL_new(settings_->context.get()))) {
  BIO* queues = own_or_throw(BIO_new(queue_method())).release();
  BIO_set_data(queues, this);
  BIO_set_init(queues, 1);
  SSL_set_bio(ssl_.get(), queues, queues);  // The SSL object now owns the BIO.
  pad_handshake_if_simulated(ssl_.get());
  if (is_server()) {
    SSL_set_accept_state(ssl_.get());
  } else {
    SSL_set_connect_state(ssl_.get());
  }
}

result<> tls_engine::expect_host(std::string_view host) {
  const result<> checked = require_host(ssl_.get(), host, settings_->host_flags);
  if (checked && settings_->sessions) {
    sessions_.cache = cache_to_use(settings_->sessions);
    sessions_.host = host;
    session_cache::offer(ssl_.get(), sessions_);
  }
  return checked;
}

template <class Call>
tls_step tls_engine::run(Call call) noexcept {
  if (!failure_ && outgoing.size() > max_unsent_bytes) failure_ = errc::too_large;
  if (failure_) return {.error = failure_};

  if (ERR_peek_error() != 0) ERR_clear_error();  // Looking is much cheaper than clearing.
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
  // Which error OpenSSL gives for another protocol depends on its version.
  if (first_byte_ && !may_start_tls(*first_byte_)) return tls_errc::not_tls;
  const long verdict = SSL_get_verify_result(ssl_.get());
  return verifies_peer() && verdict != X509_V_OK ? verification_error(verdict) : error;
}

tls_step tls_engine::handshake() noexcept {
  if (!first_byte_ && !incoming.empty()) first_byte_ = incoming.view().front();
  const tls_step step = finish_handshake();
  if (!step.needs_input && !step.error && sessions_.cache) session_cache::give_back(ssl_.get());
  return step;
}

tls_step tls_engine::finish_handshake() noexcept {
  const tls_step step = run([&](std::size_t&) { return SSL_do_handshake(ssl_.get()); });
  if (step.needs_input || step.error || SSL_is_init_finished(ssl_.get()) == 1) return step;
  failure_ = tls_errc::truncated;  // A close_notify came in the middle of the handshake.
  return {.error = failure_};
}

// Asking OpenSSL to read would make it allocate room for a whole record, and keep that for as long
// as the connection is idle.
bool tls_engine::has_nothing_to_read() const noexcept {
  return incoming.empty() && !failure_ && SSL_has_pending(ssl_.get()) == 0 &&
         (SSL_get_shutdown(ssl_.get()) & SSL_RECEIVED_SHUTDOWN) == 0;
}

// OpenSSL also keeps the write buffer that it allocates when it reads a ticket. Before 3.0.14 it is
// safe to free the buffers only between records, in the state "read header".
tls_step tls_engine::rest() noexcept {
  if (std::string_view(SSL_rstate_string(ssl_.get())) == "RH") SSL_free_buffers(ssl_.get());
  return {.needs_input = true};
}

// A full record is a sign of a bulk transfer, whose reader gains from taking all that has come.
// Whatever stops a later record, whether an error or the end, stops the next call too.
tls_step tls_engine::read(mutable_buffer room) noexcept {
  tls_step step = read_record(room);
  std::size_t total = step.count;
  while (step.count == record_bytes && total < room.size()) {
    step = read_record(room.after(total));
    total += step.count;
  }
  return total != 0 ? tls_step{.count = total} : step;
}

tls_step tls_engine::read_record(mutable_buffer room) noexcept {
  if (has_nothing_to_read()) return rest();
  return run([&](std::size_t& count) {
    return SSL_read_ex(ssl_.get(), room.data(), room.size(), &count);
  });
}

tls_step tls_engine::peek() noexcept {
  if (has_nothing_to_read()) return rest();
  char first = 0;
  return run([&](std::size_t& count) { return SSL_peek_ex(ssl_.get(), &first, 1, &count); });
}

tls_step tls_engine::write(const_buffer bytes) noexcept {
  const const_buffer record = bytes.first(record_bytes);
  const tls_step step = run([&](std::size_t& count) {
    return SSL_write_ex(ssl_.get(), record.data(), record.size(), &count);
  });
  // After a close_notify, OpenSSL reports a failed write as the end of the stream.
  if (step.count == 0 && !step.needs_input && !step.error) return {.error = errc::closed};
  return step;
}

tls_step tls_engine::end_writing() noexcept {
  // OpenSSL refuses to shut down while it has half of a late handshake message, such as a ticket.
  if (const tls_step step = finish_handshake(); step.needs_input || step.error) return step;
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

bool tls_engine::is_resumed() const { return SSL_session_reused(ssl_.get()) == 1; }

std::string tls_engine::version() const { return SSL_get_version(ssl_.get()); }

}  // namespace forkline::detail
