#include "io/net/socket.hpp"

#include <forkline/io/udp.hpp>

#include <algorithm>
#include <array>

namespace forkline {
namespace detail {
namespace {

template <class T>
using batch_of = std::array<T, udp_socket::max_batch>;

iovec vector_of(const_buffer bytes) noexcept {
  return {const_cast<std::byte*>(bytes.data()), bytes.size()};
}

msghdr header_of(iovec& bytes, const void* name, socklen_t name_size) noexcept {
  msghdr header{};
  header.msg_name = const_cast<void*>(name);
  header.msg_namelen = name_size;
  header.msg_iov = &bytes;
  header.msg_iovlen = 1;
  return header;
}

msghdr header_to(iovec& bytes, const std::optional<address>& peer) noexcept {
  return peer ? header_of(bytes, peer->data(), peer->size()) : header_of(bytes, nullptr, 0);
}

datagram describe(const msghdr& filled, std::size_t size) noexcept {
  return {.size = size,
          .sender = reported_address(*static_cast<const sockaddr_in6*>(filled.msg_name)),
          .is_truncated = (filled.msg_flags & MSG_TRUNC) != 0};
}

}  // namespace

send_datagram_operation::send_datagram_operation(descriptor_ref on, const_buffer bytes,
                                                 const std::optional<address>& peer) noexcept
    : io_awaitable(std::move(on), {.action = io_action::send_message}),
      bytes_(vector_of(bytes)),
      peer_(peer) {}

std::int64_t send_datagram_operation::prepare() noexcept {
  message_ = header_to(bytes_, peer_);
  request.data = &message_;
  return 0;
}

receive_datagram_operation::receive_datagram_operation(descriptor_ref on,
                                                       mutable_buffer room) noexcept
    : io_awaitable(std::move(on), {.action = io_action::receive_message}), room_(vector_of(room)) {}

std::int64_t receive_datagram_operation::prepare() noexcept {
  message_ = header_of(room_, &sender_, sizeof sender_);
  request.data = &message_;
  return 0;
}

result<datagram> receive_datagram_operation::finish() const {
  if (outcome < 0) return failure();
  return describe(message_, static_cast<std::size_t>(outcome));
}

send_datagrams_operation::send_datagrams_operation(descriptor_ref on,
                                                   std::span<const outgoing_datagram> all) noexcept
    : io_awaitable(std::move(on), {.action = io_action::send_messages}),
      batch_(all.first(std::min(all.size(), udp_socket::max_batch))) {}

std::int64_t send_datagrams_operation::attempt() noexcept {
  if (batch_.empty()) return 0;
  const std::int64_t sent = attempt_batch(batch_);
  if (sent <= 0 || std::cmp_equal(sent, batch_.size())) return sent;
  // sendmmsg() discards the error that stopped it. If the datagram was the cause, the next call
  // meets the same error. But a closed port's refusal is reported only once, and could land in the
  // middle of every batch. So the batch ends with one datagram alone, whose refusal is left for
  // the next call.
  const std::int64_t more = attempt_batch(batch_.subspan(static_cast<std::size_t>(sent), 1));
  return more > 0 ? sent + more : sent;
}

std::int64_t send_datagrams_operation::attempt_batch(
    std::span<const outgoing_datagram> batch) noexcept {
  batch_of<iovec> vectors;
  batch_of<mmsghdr> headers;
  for (std::size_t index = 0; index < batch.size(); ++index) {
    vectors[index] = vector_of(batch[index].bytes);
    headers[index] = {header_to(vectors[index], batch[index].peer), 0};
  }
  request.data = headers.data();
  request.size = batch.size();
  const std::int64_t sent = io_operation::attempt();
  request.data = nullptr;
  return sent;
}

result<std::size_t> send_datagrams_operation::finish() const {
  if (outcome < 0) return failure();
  return static_cast<std::size_t>(outcome);
}

receive_datagrams_operation::receive_datagrams_operation(descriptor_ref on,
                                                         std::span<const mutable_buffer> rooms,
                                                         std::span<datagram> received) noexcept
    : io_awaitable(std::move(on), {.action = io_action::receive_messages}),
      rooms_(rooms.first(std::min({rooms.size(), received.size(), udp_socket::max_batch}))),
      received_(received) {}

std::int64_t receive_datagrams_operation::attempt() noexcept {
  if (rooms_.empty()) return 0;
  batch_of<iovec> vectors;
  batch_of<sockaddr_in6> senders;
  batch_of<mmsghdr> headers;
  for (std::size_t index = 0; index < rooms_.size(); ++index) {
    vectors[index] = vector_of(rooms_[index]);
    senders[index] = {};
    headers[index] = {header_of(vectors[index], &senders[index], sizeof(sockaddr_in6)), 0};
  }
  request.data = headers.data();
  request.size = rooms_.size();
  // If an error follows some datagrams, the kernel keeps it for the next call.
  const std::int64_t filled = io_operation::attempt();
  request.data = nullptr;
  for (std::size_t index = 0; std::cmp_less(index, filled); ++index) {
    received_[index] = describe(headers[index].msg_hdr, headers[index].msg_len);
  }
  return filled;
}

result<std::size_t> receive_datagrams_operation::finish() const {
  if (outcome < 0) return failure();
  return static_cast<std::size_t>(outcome);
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
