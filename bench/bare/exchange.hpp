// Sends messages to an echo server on many connections at once, and checks each byte that comes
// back. A `Link` is a tcp_link, or a TLS connection with the same members.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <random>
#include <set>
#include <span>

#include "bench/bare/sockets.hpp"
#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

namespace bench {

/// Returns `size` bytes, at most `bulk_bytes`, of an endless payload that never has
/// `stall_request`.
inline std::span<const char> payload(number offset, std::size_t size) {
  constexpr std::size_t period = 65'521;  // A prime, so that a lost or repeated buffer shows.
  static const std::vector<char> bytes = [] {
    std::vector<char> made(period + bulk_bytes);
    std::minstd_rand random;
    for (std::size_t index = 0; index < made.size(); ++index) {
      made[index] = index < period ? static_cast<char>(0x80 | random()) : made[index - period];
    }
    return made;
  }();
  return std::span(bytes).subspan(offset % period, size);
}

inline void check_payload(number offset, std::span<const char> bytes) {
  if (std::memcmp(bytes.data(), payload(offset, bytes.size()).data(), bytes.size()) != 0) {
    throw std::runtime_error("the server sent a wrong byte");
  }
}

/// A non-blocking connection. It closes with a reset, so neither side keeps a port in TIME_WAIT.
class tcp_link {
public:
  explicit tcp_link(number port) : socket_(connect_to(port)) {
    checked(fcntl(socket_, F_SETFL, O_NONBLOCK), "fcntl");
  }
  tcp_link(const tcp_link&) = delete;
  tcp_link& operator=(const tcp_link&) = delete;
  ~tcp_link() { close(socket_); }

  [[nodiscard]] int socket() const { return socket_; }

  /// Both return nothing if they would have to wait. read() returns 0 at the end of the stream.
  [[nodiscard]] std::optional<std::size_t> write(std::span<const char> bytes) const {
    return size_of(send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL), "send");
  }
  [[nodiscard]] std::optional<std::size_t> read(std::span<char> room) const {
    return size_of(recv(socket_, room.data(), room.size(), 0), "recv");
  }

private:
  static std::optional<std::size_t> size_of(ssize_t returned, const char* call) {
    if (returned < 0 && errno == EAGAIN) return std::nullopt;
    return checked(returned, call);
  }

  int socket_;
};

struct exchange_plan {
  number at_once;
  number connections;
  number messages_each = 1;
  number bytes_each = message_bytes;  ///< The size of each message.
  number in_flight = 1;               ///< Unanswered messages on each connection.
  bool server_closes = false;
};

/// One connection's part of a plan.
template <class Link>
class conversation {
public:
  enum class state : std::uint8_t { moving, waiting, done };

  conversation(number port, const exchange_plan& plan, number seed)
      : link_(port), plan_(plan), seed_(seed) {}

  [[nodiscard]] int socket() const { return link_.socket(); }

  /// Writes at most once and reads once, so that connections take turns.
  state step(std::span<char> room) {
    const bool has_written = write();
    const std::optional<std::size_t> size = link_.read(room);
    if (!size) return has_written ? state::moving : state::waiting;
    if (*size > sent_ - received_) throw std::runtime_error("the server sent too many bytes");
    check_payload(seed_ + received_, room.first(*size));
    received_ += *size;
    const bool has_all = received_ == plan_.messages_each * plan_.bytes_each;
    if (*size == 0 && !has_all) throw std::runtime_error("the server closed a connection early");
    return has_all && (*size == 0 || !plan_.server_closes) ? state::done : state::moving;
  }

private:
  bool write() {
    const number message = sent_ / plan_.bytes_each;
    const number answered = received_ / plan_.bytes_each;
    if (message == std::min(answered + plan_.in_flight, plan_.messages_each)) return false;
    const auto size =
        link_.write(payload(seed_ + sent_, ((message + 1) * plan_.bytes_each) - sent_));
    sent_ += size.value_or(0);
    return size.has_value();
  }

  Link link_;
  exchange_plan plan_;
  number seed_;
  number sent_ = 0;
  number received_ = 0;
};

/// Returns how many messages were answered.
template <class Link>
number exchange(number port, const exchange_plan& plan) {
  using state = typename conversation<Link>::state;
  const int poller = checked(epoll_create1(0), "epoll_create1");
  std::vector<std::optional<conversation<Link>>> slots(plan.at_once);
  number opened = 0;
  const auto open_next = [&](number slot) {
    slots[slot].reset();
    if (opened == plan.connections) return;
    const int socket = slots[slot].emplace(port, plan, opened++).socket();
    watch(poller, socket, slot, EPOLLIN | EPOLLOUT | EPOLLET);
  };
  for (number slot = 0; slot < slots.size(); ++slot) open_next(slot);

  std::vector<char> room(bulk_bytes);
  std::set<number> ready;
  std::array<epoll_event, 256> events;
  number finished = 0;
  while (finished < plan.connections) {
    const int count = epoll_wait(poller, events.data(), events.size(), ready.empty() ? -1 : 0);
    for (int event = 0; event < count; ++event) ready.insert(number{events[event].data.u64});
    for (auto slot = ready.begin(); slot != ready.end();) {
      const state reached = slots[*slot]->step(room);
      if (reached == state::done) {
        ++finished;
        open_next(*slot);
      }
      slot = reached == state::moving ? std::next(slot) : ready.erase(slot);
    }
  }
  close(poller);
  return finished * plan.messages_each;
}

template <class Link>
void measure_exchange(const arguments& given, const exchange_plan& plan) {
  if (std::min({plan.at_once, plan.messages_each, plan.bytes_each, plan.in_flight}) == 0 ||
      plan.bytes_each > bulk_bytes) {
    throw std::invalid_argument("each number must be at least 1, and a message at most 64 KiB");
  }
  // The server's first connection pays for start-up, such as loading ciphers.
  exchange<Link>(given[0], {.at_once = 1, .connections = 1, .server_closes = plan.server_closes});
  const clock::duration cpu_before = cpu_time_of(given[1]);
  const stopwatch timer;
  timer.finish(exchange<Link>(given[0], plan));
  report("cpu", cpu_time_of(given[1]) - cpu_before);
}

inline exchange_plan short_plan(const arguments& given) {
  return {.at_once = given[2], .connections = given[3], .server_closes = true};
}

inline exchange_plan stream_plan(const arguments& given) {
  return {.at_once = given[2],
          .connections = given[2],
          .messages_each = given[3],
          .bytes_each = given[4],
          .in_flight = given[5]};
}

}  // namespace bench
