// Resuming sessions, on both sides.
//
// A resumed handshake shows no certificates, so it must not be possible where verifying them again
// would fail. A session never leaves the SSL_CTX that made it, which fixes the authorities and the
// kind of verification, and a client offers it only to the same host. That leaves the dates. A full
// handshake stamps its session with the period in which the peer's whole chain is valid, and every
// session that descends from it inherits the stamp. Outside that period, the handshake is a full
// one.
#pragma once

#include "io/tls/handles.hpp"

#include <cstddef>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

namespace forkline::detail {

/// Makes a server put the stamp in its tickets, and obey it.
void issue_tickets(SSL_CTX* context) noexcept;

/// The sessions that a client may resume. Any thread may use this. Each session serves one
/// connection, because an observer could link two that show the same ticket (RFC 8446, C.4).
class session_cache {
public:
  /// Where a connection stores the sessions that it receives.
  struct place {
    std::shared_ptr<session_cache> cache;
    std::string host;
  };

  explicit session_cache(std::size_t capacity) : capacity_(capacity) {}
  session_cache(const session_cache&) = delete;
  session_cache& operator=(const session_cache&) = delete;

  [[nodiscard]] std::size_t capacity() const noexcept { return capacity_; }

  /// Each connection of `context` must then call offer() before its handshake.
  static void enable(SSL_CTX* context) noexcept;

  /// Gives `connection` the newest usable session in `home`, and stores the sessions that it
  /// receives later. The connection borrows `home`.
  static void offer(SSL* connection, place& home);

  /// Call this after a handshake has succeeded. TLS 1.2 gives no new session in return for one that
  /// was resumed, so this stores the old one again.
  static void give_back(SSL* connection) noexcept;

private:
  struct entry {
    std::string host;
    openssl_ptr<SSL_SESSION> session;
  };
  using entry_list = std::list<entry>;
  using host_index = std::multimap<std::string_view, entry_list::iterator>;

  static int on_new_session(SSL* connection, SSL_SESSION* session) noexcept;
  void store(const std::string& host, openssl_ptr<SSL_SESSION> session);
  openssl_ptr<SSL_SESSION> take_newest(std::string_view host);
  /// The caller holds the mutex.
  openssl_ptr<SSL_SESSION> remove(host_index::iterator position) noexcept;

  const std::size_t capacity_;

  std::mutex mutex_;    // Guards the members below.
  entry_list entries_;  // The oldest comes first.
  host_index by_host_;  // Its keys borrow from `entries_`. A host's oldest comes first.
};

}  // namespace forkline::detail
