#include "io/tls/resumption.hpp"

#include "io/tls/repeatable.hpp"

#include <algorithm>
#include <chrono>
#include <cstring>
#include <ctime>
#include <iterator>
#include <optional>
#include <utility>

namespace forkline::detail {
namespace {

using std::chrono::sys_seconds;

/// Tickets are renewed on each resumption, so without a limit a peer might never have to prove
/// again that it has its key. This is the longest life that RFC 8446 allows a single ticket.
constexpr std::chrono::days max_resumption_age{7};

/// This many connections to one host can resume at once, and no host can flush the whole cache.
constexpr std::ptrdiff_t max_sessions_per_host = 8;

struct validity {
  sys_seconds from;
  sys_seconds until;  // The first moment that is too late.
};

/// Null means the present, by the clock that verification uses.
std::optional<sys_seconds> moment_of(const ASN1_TIME* time) noexcept {
  using namespace std::chrono;
  std::tm parts{};
  if (ASN1_TIME_to_tm(time, &parts) != 1) return std::nullopt;
  const sys_days date = year(parts.tm_year + 1900) / (parts.tm_mon + 1) / parts.tm_mday;
  return date + hours(parts.tm_hour) + minutes(parts.tm_min) + seconds(parts.tm_sec);
}

/// If this fails, the session has no stamp, and is never resumed.
void stamp(SSL* connection, SSL_SESSION* session) noexcept {
  const std::optional<sys_seconds> now = moment_of(nullptr);
  if (!now || SSL_session_reused(connection) == 1) return;
  validity period{.from = sys_seconds::min(), .until = *now + max_resumption_age};
  if ((SSL_get_verify_mode(connection) & SSL_VERIFY_PEER) != 0) {
    const x509_list* chain = SSL_get0_verified_chain(connection);  // It includes the authority.
    if (sk_X509_num(chain) <= 0) return;
    for (int i = 0; i != sk_X509_num(chain); ++i) {
      const auto from = moment_of(X509_get0_notBefore(sk_X509_value(chain, i)));
      const auto until = moment_of(X509_get0_notAfter(sk_X509_value(chain, i)));
      if (!from || !until) return;
      period = {.from = std::max(period.from, *from), .until = std::min(period.until, *until)};
    }
  }
  SSL_SESSION_set1_ticket_appdata(session, &period, sizeof period);
}

bool is_valid_now(SSL_SESSION* session) noexcept {
  void* bytes = nullptr;
  std::size_t size = 0;
  SSL_SESSION_get0_ticket_appdata(session, &bytes, &size);
  validity period;
  if (size < sizeof period || (size > sizeof period && !are_tickets_padded())) return false;
  std::memcpy(&period, bytes, sizeof period);
  const std::optional<sys_seconds> now = moment_of(nullptr);
  return now && period.from <= *now && *now < period.until;
}

int stamp_ticket(SSL* connection, void*) noexcept {
  stamp(connection, SSL_get_session(connection));
  pad_ticket_if_simulated(SSL_get_session(connection));
  return 1;
}

SSL_TICKET_RETURN judge_ticket(SSL*, SSL_SESSION* session, const unsigned char*, std::size_t,
                               SSL_TICKET_STATUS status, void*) noexcept {
  const bool is_ours = status == SSL_TICKET_SUCCESS || status == SSL_TICKET_SUCCESS_RENEW;
  if (!is_ours || !is_valid_now(session)) return SSL_TICKET_RETURN_IGNORE_RENEW;
  return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

}  // namespace

void issue_tickets(SSL_CTX* context) noexcept {
  SSL_CTX_set_session_ticket_cb(context, stamp_ticket, judge_ticket, nullptr);
  // Every connection gives one ticket in return for the one that it may use. OpenSSL's default is
  // two, and both sides pay for each.
  if (SSL_CTX_get_num_tickets(context) > 1) SSL_CTX_set_num_tickets(context, 1);
}

void session_cache::enable(SSL_CTX* context) noexcept {
  SSL_CTX_set_session_cache_mode(
      context, SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL | SSL_SESS_CACHE_NO_AUTO_CLEAR);
  SSL_CTX_sess_set_new_cb(context, on_new_session);
}

void session_cache::offer(SSL* connection, place& home) {
  if (SSL_set_app_data(connection, &home) != 1) throw std::bad_alloc();
  while (const openssl_ptr<SSL_SESSION> session = home.cache->take_newest(home.host)) {
    if (is_valid_now(session.get()) && SSL_set_session(connection, session.get()) == 1) return;
  }
}

void session_cache::give_back(SSL* connection) noexcept {
  if (SSL_session_reused(connection) == 1 && SSL_version(connection) < TLS1_3_VERSION) {
    on_new_session(connection, SSL_get_session(connection));
  }
}

int session_cache::on_new_session(SSL* connection, SSL_SESSION* session) noexcept {
  // OpenSSL spoils a connection's own session if the connection ends without close_notify.
  openssl_ptr<SSL_SESSION> copy(SSL_SESSION_dup(session));
  if (!copy) return 0;
  stamp(connection, copy.get());
  const auto& home = *static_cast<const place*>(SSL_get_app_data(connection));
  try {
    home.cache->store(home.host, std::move(copy));
  } catch (const std::bad_alloc&) {
    return 0;  // The next handshake is a full one.
  }
  return 0;  // This says that we keep no reference to `session`.
}

void session_cache::store(const std::string& host, openssl_ptr<SSL_SESSION> session) {
  entry_list added;
  added.push_back({host, std::move(session)});
  const std::lock_guard lock(mutex_);
  by_host_.emplace(added.front().host, added.begin());
  entries_.splice(entries_.end(), added);

  const auto [oldest, end] = by_host_.equal_range(host);
  if (std::distance(oldest, end) > max_sessions_per_host) remove(oldest);
  if (entries_.size() > capacity_) remove(by_host_.lower_bound(entries_.front().host));
}

openssl_ptr<SSL_SESSION> session_cache::take_newest(std::string_view host) {
  const std::lock_guard lock(mutex_);
  const auto [oldest, end] = by_host_.equal_range(host);
  return oldest != end ? remove(std::prev(end)) : nullptr;
}

openssl_ptr<SSL_SESSION> session_cache::remove(host_index::iterator position) noexcept {
  const auto held = position->second;
  openssl_ptr<SSL_SESSION> session = std::move(held->session);
  by_host_.erase(position);
  entries_.erase(held);
  return session;
}

}  // namespace forkline::detail
