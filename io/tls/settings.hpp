// What a tls_client_context or tls_server_context holds.
#pragma once

#include "io/tls/credentials.hpp"
#include "io/tls/handles.hpp"
#include "io/tls/resumption.hpp"

#include <memory>
#include <mutex>
#include <vector>

namespace forkline::detail {

/// Settings never change once they are shared. OpenSSL's callbacks point at them, so each
/// connection keeps them alive.
struct tls_settings {
  openssl_ptr<SSL_CTX> context;
  bool is_server = false;
  std::vector<unsigned char> protocols;     // In ALPN's format: each name follows its length.
  std::vector<tls_credentials> identities;  // The first is the default.
  unsigned host_flags = 0;                  // How a client matches names: X509_CHECK_FLAG_ values.
  std::shared_ptr<session_cache> sessions;  // A client's, or null. It has its own lock.
};

/// The current settings of a server. Any thread may use this.
class tls_settings_slot {
public:
  [[nodiscard]] std::shared_ptr<const tls_settings> load() const {
    const std::lock_guard lock(mutex_);
    return settings_;
  }

  void store(std::shared_ptr<const tls_settings> settings) {
    const std::lock_guard lock(mutex_);
    settings_.swap(settings);  // The old ones are freed after the lock is released.
  }

private:
  mutable std::mutex mutex_;
  std::shared_ptr<const tls_settings> settings_;
};

}  // namespace forkline::detail
