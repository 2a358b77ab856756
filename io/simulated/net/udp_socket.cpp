#include "io/simulated/net/udp_socket.hpp"

#include "io/simulated/net/ip_address.hpp"
#include "io/simulated/net/ip_socket.hpp"

#include <deque>

namespace forkline::detail {
namespace {

using role = story_event::role;

// A packet holds 65,535 bytes, less its headers.
constexpr std::size_t largest_v4_datagram = 65'507;
constexpr std::size_t largest_v6_datagram = 65'527;
/// Linux charges a receive buffer about this much for each datagram, on top of its bytes.
constexpr std::size_t datagram_overhead = 768;

struct packet {
  [[nodiscard]] packet_label label() const noexcept {
    return {ends.destination, bytes.size(), is_refusal ? "a refusal" : nullptr};
  }

  flow ends;
  std::string bytes;
  bool is_refusal = false;  // ICMP's "port unreachable".
};

class datagram_socket final : public ip_socket {
public:
  datagram_socket(host_stack& stack, int family) noexcept : ip_socket(stack, family, SOCK_DGRAM) {}

private:
  std::int64_t perform(const io_request& request) override {
    void* const data = const_cast<void*>(request.data);
    switch (request.action) {
      case io_action::send_message:
        return send(*static_cast<msghdr*>(data));
      case io_action::receive_message:
        return receive(*static_cast<msghdr*>(data));
      case io_action::send_messages:
        return each_of({static_cast<mmsghdr*>(data), request.size}, &datagram_socket::send);
      case io_action::receive_messages:
        return each_of({static_cast<mmsghdr*>(data), request.size}, &datagram_socket::receive);
      case io_action::wait_readable:
        return inbox_.empty() && error_ == 0 ? -EAGAIN : 0;
      default:
        return request.action == io_action::wait_writable ? 0 : -EINVAL;
    }
  }

  /// Like sendmmsg() and recvmmsg(), this reports an error only if it comes first.
  std::int64_t each_of(std::span<mmsghdr> batch,
                       std::int64_t (datagram_socket::*transfer)(msghdr&)) {
    std::int64_t done = 0;
    for (mmsghdr& each : batch) {
      const std::int64_t outcome = (this->*transfer)(each.msg_hdr);
      if (outcome < 0) return done != 0 ? done : outcome;
      each.msg_len = static_cast<unsigned>(outcome);
      ++done;
    }
    return done;
  }

  std::int64_t send(msghdr& message) {
    if (message.msg_name == nullptr && !peer_) return -EDESTADDRREQ;
    const result<flow> ends = message.msg_name != nullptr
                                  ? checked_flow_to({message.msg_name, message.msg_namelen})
                                  : flow{local_, *peer_};
    if (!ends) return -ends.error().value();
    const address& to = ends->destination;
    if (to.port() == 0) return -EINVAL;
    const std::string_view bytes(static_cast<const char*>(message.msg_iov->iov_base),
                                 message.msg_iov->iov_len);
    if (bytes.size() > (to.is_v4() ? largest_v4_datagram : largest_v6_datagram)) return -EMSGSIZE;
    if (error_ != 0) return -std::exchange(error_, 0);

    const auto describe = [&] {
      return "sends " + count_of(bytes.size(), "byte") + " to " + story_name(stack_.host, to);
    };
    stack_.host.tell(role::action, describe, bytes);
    if (host_stack* const target = stack_.stack_at(to)) {
      packet sent{*ends, std::string(bytes)};
      if (stack_.route_to(target->host).repeats(sent.label())) carry(stack_, *target, sent);
      carry(stack_, *target, std::move(sent));
    }
    return std::ssize(bytes);
  }

  std::int64_t receive(msghdr& message) {
    if (error_ != 0) return -std::exchange(error_, 0);
    if (inbox_.empty()) return -EAGAIN;
    const packet& first = inbox_.front();
    const std::size_t size =
        first.bytes.copy(static_cast<char*>(message.msg_iov->iov_base), message.msg_iov->iov_len);
    message.msg_flags = size < first.bytes.size() ? MSG_TRUNC : 0;
    message.msg_namelen = std::min(message.msg_namelen, first.ends.source.size());
    std::memcpy(message.msg_name, first.ends.source.data(), message.msg_namelen);
    charged_ -= first.bytes.size() + datagram_overhead;
    inbox_.pop_front();
    return static_cast<std::int64_t>(size);
  }

  result<flow> checked_flow_to(const_buffer name) {
    const address to = address_in(name);
    const bool is_broadcast = to.is_v4() && v4_number(to) == INADDR_BROADCAST;
    if (is_broadcast && options_.get(SOL_SOCKET, SO_BROADCAST) == 0) return errno_code(EACCES);
    return flow_to(name);
  }

  result<> connect(const_buffer name) override {
    const result<flow> ends = checked_flow_to(name);
    if (!ends) return ends.error();
    local_ = ends->source;
    peer_ = ends->destination;
    return {};
  }

  void close() override { release_port(); }
  void lose_power() override { release_port(); }

  static void carry(host_stack& from, host_stack& to, packet sent) {
    route& path = from.route_to(to.host);
    const std::optional<passage> journey = path.launch(sent.label());
    if (!journey) return;
    auto land = [&from, &to, &path, journey = *journey, sent = std::move(sent)]() mutable {
      if (path.delivers(journey, sent.label())) arrive(from, to, std::move(sent));
    };
    simulator& sim = from.host.surroundings().sim();
    const duration delay = journey->arrival - sim.elapsed();
    delay == duration::zero() ? land() : sim.after(delay, std::move(land));
  }

  static void arrive(host_stack& from, host_stack& to, packet got) {
    if (auto* const receiver = static_cast<datagram_socket*>(find(to.udp_ports, got.ends))) {
      receiver->take(std::move(got));
    } else if (!got.is_refusal) {
      carry(to, from, {{got.ends.destination, got.ends.source}, {}, true});
    }
  }

  void take(packet got) {
    if (got.is_refusal) {
      if (!peer_) return;
      error_ = ECONNREFUSED;
    } else if (std::cmp_greater(charged_, options_.get(SOL_SOCKET, SO_RCVBUF))) {
      return stack_.host.tell(role::action, [&] {
        return "drops " + count_of(got.bytes.size(), "byte") + ": the buffer of port " +
               std::to_string(local_.port()) + " is full";
      });
    } else {
      charged_ += got.bytes.size() + datagram_overhead;
      inbox_.push_back(std::move(got));
    }
    notify({.input = true, .output = false, .boundary = error_ != 0});
  }

  std::deque<packet> inbox_;
  std::size_t charged_ = 0;
  int error_ = 0;
};

}  // namespace

open_file_ptr make_udp_socket(host_stack& stack, int family) {
  return std::make_shared<datagram_socket>(stack, family);
}

}  // namespace forkline::detail
