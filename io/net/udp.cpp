#include "io/net/socket.hpp"

#include <forkline/io/udp.hpp>

namespace forkline {
namespace detail {

send_datagram_operation::send_datagram_operation(descriptor_ref on, const_buffer bytes,
                                                 const std::optional<address>& peer) noexcept
    : io_awaitable(std::move(on), {.action = io_action::send_message}),
      bytes_{const_cast<std::byte*>(bytes.data()), bytes.size()},
      peer_(peer) {}

std::int64_t send_datagram_operation::prepare() noexcept {
  if (peer_) {
    message_.msg_name = const_cast<sockaddr*>(peer_->data());
    message_.msg_namelen = peer_->size();
  }
  message_.msg_iov = &bytes_;
  message_.msg_iovlen = 1;
  request.data = &message_;
  return 0;
}

receive_datagram_operation::receive_datagram_operation(descriptor_ref on,
                                                       mutable_buffer room) noexcept
    : io_awaitable(std::move(on), {.action = io_action::receive_message}),
      room_{room.data(), room.size()} {}

std::int64_t receive_datagram_operation::prepare() noexcept {
  message_.msg_name = &sender_;
  message_.msg_namelen = sizeof sender_;
  message_.msg_iov = &room_;
  message_.msg_iovlen = 1;
  request.data = &message_;
  return 0;
}

result<datagram> receive_datagram_operation::finish() const {
  if (outcome < 0) return failure();
  const result<address> sender =
      address::from_sockaddr(reinterpret_cast<const sockaddr*>(&sender_), message_.msg_namelen);
  if (!sender) return sender.error();
  return datagram{.size = static_cast<std::size_t>(outcome),
                  .sender = *sender,
                  .is_truncated = (message_.msg_flags & MSG_TRUNC) != 0};
}

}  // namespace detail

result<udp_socket> udp_socket::bind(address local, udp_options options) noexcept {
  return detail::make_io_object<udp_socket>(
      detail::open_bound_socket(local, SOCK_DGRAM, options.reuse_port, options.v6_only));
}

result<udp_socket> udp_socket::bind(std::string_view numeric_address, udp_options options) {
  const result<address> local = address::parse(numeric_address);
  if (!local) return local.error();
  return bind(*local, options);
}

result<udp_socket> udp_socket::adopt(int fd) noexcept {
  return detail::make_io_object<udp_socket>(detail::current_io_system().adopt_socket(
      fd, AF_INET, SOCK_DGRAM, detail::socket_role::connection));
}

result<> udp_socket::connect(address peer) noexcept {
  return call_pinned(handle().share(), &detail::io_system::connect, {peer.data(), peer.size()});
}

result<address> udp_socket::local_address() const noexcept {
  return address_of(handle(), detail::socket_end::local);
}

result<address> udp_socket::peer_address() const noexcept {
  return address_of(handle(), detail::socket_end::peer);
}

result<> udp_socket::set_broadcast(bool enabled) noexcept {
  return set_option(SOL_SOCKET, SO_BROADCAST, enabled ? 1 : 0);
}

}  // namespace forkline
