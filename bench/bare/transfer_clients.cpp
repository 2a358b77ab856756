#include "bench/bare/transfer_clients.hpp"

#include "bench/bare/exchange.hpp"

namespace bench {
namespace {

/// A datagram is its own number, followed by the payload from that offset.
struct packet {
  number index;
  std::array<char, message_bytes - sizeof(number)> rest;
};

/// Room for the datagrams of one call to sendmmsg() or recvmmsg().
struct packet_batch {
  explicit packet_batch(number size) : packets(size), parts(size), headers(size) {
    for (number index = 0; index < size; ++index) {
      parts[index] = {&packets[index], sizeof(packet)};
      headers[index].msg_hdr.msg_iov = &parts[index];
      headers[index].msg_hdr.msg_iovlen = 1;
    }
  }

  std::vector<packet> packets;
  std::vector<iovec> parts;
  std::vector<mmsghdr> headers;
};

int connect_udp(number port) {
  const int peer = checked(socket(AF_INET, SOCK_DGRAM, 0), "socket");
  const timeval patience{20, 0};  // After this long, a datagram counts as lost.
  checked(setsockopt(peer, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience), "SO_RCVTIMEO");
  const sockaddr_in address = loopback(static_cast<std::uint16_t>(port));
  checked(connect(peer, reinterpret_cast<const sockaddr*>(&address), sizeof address), "connect");
  return peer;
}

/// Sends the datagrams from `first` up to `end`, and returns how many the kernel took.
number send_packets(int peer, packet_batch& batch, number first, number end) {
  for (number index = first; index < end; ++index) {
    packet& next = batch.packets[index - first];
    next.index = index;
    std::ranges::copy(payload(index, next.rest.size()), next.rest.begin());
  }
  return checked(sendmmsg(peer, batch.headers.data(), end - first, 0), "sendmmsg");
}

/// Waits for replies, marks each in `is_answered`, and returns how many came.
number receive_packets(int peer, packet_batch& batch, std::vector<bool>& is_answered) {
  // With MSG_TRUNC, a reply that is too long shows its true length.
  const int count = checked(recvmmsg(peer, batch.headers.data(), batch.headers.size(),
                                     MSG_WAITFORONE | MSG_TRUNC, nullptr),
                            "waiting for a datagram");
  for (int index = 0; index < count; ++index) {
    const packet& reply = batch.packets[index];
    if (batch.headers[index].msg_len != sizeof reply || reply.index >= is_answered.size() ||
        is_answered[reply.index]) {
      throw std::runtime_error("the server sent a wrong datagram");
    }
    check_payload(reply.index, reply.rest);
    is_answered[reply.index] = true;
  }
  return count;
}

}  // namespace

void run_short(const arguments& given) { measure_exchange<tcp_link>(given, short_plan(given)); }
void run_stream(const arguments& given) { measure_exchange<tcp_link>(given, stream_plan(given)); }

/// The datagrams in flight must fit in a socket's receive buffer, because a lost one fails the run.
void run_datagrams(const arguments& given) {
  const int peer = connect_udp(given[0]);
  const number in_flight = std::max<number>(given[2], 1);
  const number total = given[3];
  packet_batch batch(in_flight);
  std::vector<bool> is_answered(total);
  number answered = 0;
  const clock::duration cpu_before = cpu_time_of(given[1]);
  const stopwatch timer;
  for (number sent = 0; answered < total;) {
    sent += send_packets(peer, batch, sent, std::min(answered + in_flight, total));
    answered += receive_packets(peer, batch, is_answered);
  }
  timer.finish(answered);
  report("cpu", cpu_time_of(given[1]) - cpu_before);
}

}  // namespace bench
