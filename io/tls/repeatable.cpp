#include "io/tls/repeatable.hpp"

#include "runtime/scheduler/scheduler.hpp"

#include <algorithm>
#include <array>
#include <cstddef>
#include <map>

namespace forkline::detail {
namespace {

/// Every message with an ECDSA signature fits in one block.
constexpr std::size_t block_bytes = 512;
/// This holds all of a session but the peer's certificate, with the longest host and protocol
/// names.
constexpr std::size_t session_bytes = 1024;
/// From this size on, the encoding gives the application data's length a fixed number of bytes.
constexpr std::size_t least_data_bytes = 256;

std::size_t padding_after(std::size_t size) noexcept {
  return (block_bytes - size % block_bytes) % block_bytes;
}

std::size_t record_padding(SSL*, int type, std::size_t size, void*) noexcept {
  return type == SSL3_RT_HANDSHAKE ? padding_after(size) : 0;
}

struct simulated_caches final : scheduler_extension {
  explicit simulated_caches(scheduler&) {}

  // Nothing iterates over this.
  std::map<std::weak_ptr<session_cache>, std::shared_ptr<session_cache>, std::owner_less<>> of;
};

}  // namespace

void pad_handshake_if_simulated(SSL* connection) noexcept {
  if (in_simulation()) SSL_set_record_padding_callback(connection, record_padding);
}

void pad_ticket_if_simulated(SSL_SESSION* session) noexcept {
  if (!in_simulation()) return;
  void* old_data = nullptr;
  std::size_t old_size = 0;
  SSL_SESSION_get0_ticket_appdata(session, &old_data, &old_size);
  std::array<char, least_data_bytes + session_bytes + block_bytes> data{};
  std::copy_n(static_cast<const char*>(old_data), std::min(old_size, least_data_bytes),
              data.data());
  if (SSL_SESSION_set1_ticket_appdata(session, data.data(), least_data_bytes) != 1) return;

  const X509* const peer = SSL_SESSION_get0_peer(session);
  const auto peer_bytes = static_cast<std::size_t>(peer != nullptr ? i2d_X509(peer, nullptr) : 0);
  const std::size_t wanted =
      least_data_bytes + session_bytes + peer_bytes + padding_after(peer_bytes);
  const auto encoded = static_cast<std::size_t>(i2d_SSL_SESSION(session, nullptr));
  const std::size_t size = least_data_bytes + wanted - std::min(wanted, encoded);
  SSL_SESSION_set1_ticket_appdata(session, data.data(), std::min(size, data.size()));
}

bool are_tickets_padded() noexcept { return in_simulation(); }

std::shared_ptr<session_cache> cache_to_use(const std::shared_ptr<session_cache>& own) {
  if (!in_simulation()) return own;
  auto& stand_in = worker::here().runtime().extension<simulated_caches>().of[own];
  if (!stand_in) stand_in = std::make_shared<session_cache>(own->capacity());
  return stand_in;
}

}  // namespace forkline::detail
