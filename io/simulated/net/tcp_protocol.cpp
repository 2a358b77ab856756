// The packets that the ends of a connection exchange, and the timers that make up for lost ones.
#include "io/simulated/net/tcp_connection.hpp"
#include "io/simulated/net/tcp_socket.hpp"

#include <netinet/tcp.h>

#include <algorithm>

namespace forkline::detail {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

/// The most that Linux hands to a network card at once.
constexpr std::uint64_t largest_packet = 64 << 10;

// Linux's timeouts, with its defaults for tcp_syn_retries and tcp_retries2. Each wait is twice as
// long as the one before, so a connect fails after 127 s, and a write after 924.6 s.
constexpr milliseconds first_syn_wait{1000};
constexpr milliseconds first_data_wait{200};
constexpr milliseconds longest_wait{120'000};
constexpr milliseconds connect_timeout{127'000};
constexpr milliseconds data_timeout{924'600};
constexpr unsigned most_doublings = 10;  // Any wait has reached longest_wait by then.

}  // namespace

void tcp_connection::send_syn() {
  peer_->stack_ = stack_->stack_at(ends_.destination);
  if (peer_->stack_ == nullptr) return retry_later(sim().elapsed());
  route_ = &stack_->route_to(peer_->stack_->host);
  peer_->route_ = &peer_->stack_->route_to(stack_->host);
  send({packet::kind::syn, sim().elapsed()});
}

void tcp_connection::send_from(std::uint64_t position) {
  do {
    const std::uint64_t end = std::min(position + largest_packet, end_of_stream());
    send({packet::kind::data, sim().elapsed(), std::exchange(position, end), end, received_});
  } while (position < end_of_stream() && !has_gap_ && phase_ == phase::open);
}

void tcp_connection::send(const packet& sent) {
  const std::optional<passage> journey = route_->launch(label_of(sent));
  if (!journey) return lose(sent);
  // The receiver would put packets back in order, so none overtakes another.
  last_arrival_ = std::max(last_arrival_, journey->arrival);
  const duration delay = last_arrival_ - sim().elapsed();
  if (delay == duration::zero() && packets_in_flight_ == 0) return land(sent, *journey);
  ++packets_in_flight_;
  sim().after(delay, [self = share(), sent, journey = *journey] {
    --self->packets_in_flight_;
    self->land(sent, journey);
  });
}

packet_label tcp_connection::label_of(const packet& sent) const noexcept {
  const std::uint64_t last = written_.total_written();
  const std::size_t size = std::min(sent.end, last) - std::min(sent.begin, last);
  const char* name = nullptr;
  if (size == 0) name = sent.end > last ? "the end of its stream" : "an empty packet";
  if (sent.type == packet::kind::syn) name = "a request to connect";
  if (sent.type == packet::kind::syn_ack) name = "its answer to a connect";
  if (sent.type == packet::kind::reset) name = "a reset";
  const tcp_connection& asker = sent.is_answer() ? *peer_ : *this;
  return {ends_.destination, size, name, asker.retries_ != 0 || asker.probes_ > 1};
}

void tcp_connection::land(const packet& sent, const passage& journey) {
  route_->delivers(journey, label_of(sent)) ? peer_->receive(sent) : lose(sent);
}

void tcp_connection::lose(const packet& sent) {
  if (sent.is_answer()) {
    peer_->retry_later(sent.asked_at);
    return peer_->suspect_peer();
  }
  if (sent.end > std::max(sent.begin, acknowledged_)) has_gap_ = true;
  retry_later(sent.asked_at);
}

void tcp_connection::receive(const packet& got) {
  switch (got.type) {
    case packet::kind::syn:
      if (phase_ == phase::unborn && find_listener(got))
        send({packet::kind::syn_ack, got.asked_at});
      return;
    case packet::kind::syn_ack:
      if (phase_ != phase::connecting) return;
      phase_ = phase::open;
      last_heard_ = sim().elapsed();
      retry_timer_ = 0;
      retries_ = 0;
      notify({.input = false, .output = true, .boundary = false});
      return send_from(0);
    case packet::kind::data:
      if (phase_ != phase::unborn || find_listener(got)) receive_data(got);
      return;
    case packet::kind::reset:
      if (phase_ == phase::connecting) {
        tell("is refused by ");
        end(ECONNREFUSED);
      } else if (phase_ == phase::open) {
        tell("gets a reset from ");
        end(has_received_fin() ? EPIPE : ECONNRESET);
      }
  }
}

bool tcp_connection::find_listener(const packet& got) {
  auto* const listener = static_cast<tcp_socket*>(ip_socket::find(stack_->tcp_ports, peer_->ends_));
  if (listener == nullptr) {
    send({packet::kind::reset, got.asked_at});
    return false;
  }
  if (listener->is_backlog_full()) {
    if (peer_->retries_ == 0) tell("ignores a connect from ", ": the backlog is full");
    peer_->lose(got);
    return false;
  }
  if (got.type == packet::kind::data) {
    options_ = listener->options();
    begin(phase::open);
    listener->add_to_backlog(share());
    if (!is_in_touch()) suspect_peer();
  }
  return true;
}

void tcp_connection::receive_data(const packet& got) {
  const bool has_new_bytes = std::min(got.end, peer_->written_.total_written()) > received_;
  // An orderly end stands for Linux's FIN_WAIT2 and TIME_WAIT, which still answer.
  const bool is_forgotten = phase_ == phase::ended && !is_orderly_;
  if (is_forgotten || (is_closed_ && has_new_bytes)) {
    end(0);
    is_orderly_ = false;
    return send({packet::kind::reset, got.asked_at});
  }
  if (got.begin > received_) {
    peer_->lose(got);
  } else if (got.end > received_) {
    received_ = got.end;
    notify({.input = true, .output = false, .boundary = has_received_fin()});
  }
  acknowledge(got.acknowledged);
  route_->is_cut() ? peer_->retry_later(got.asked_at) : peer_->acknowledge(received_);
}

void tcp_connection::acknowledge(std::uint64_t position) {
  if (phase_ != phase::open) return;
  last_heard_ = sim().elapsed();
  probes_ = 0;
  if (position > acknowledged_) {
    acknowledged_ = position;
    failing_since_ = last_heard_;
    retries_ = 0;
  }
  wake_writer();
  if (acknowledged_ != end_of_stream()) return;
  has_gap_ = false;
  if (is_in_touch()) {
    retry_timer_ = 0;
    retries_ = 0;
  }
  if (has_sent_fin_ && (is_closed_ || has_received_fin())) {
    is_orderly_ = true;
    end(0);
  }
}

bool tcp_connection::is_in_touch() const noexcept {
  return (peer_->phase_ != phase::ended || peer_->is_orderly_) && !route_->is_cut() &&
         !peer_->route_->is_cut();
}

bool tcp_connection::awaits_answer() const noexcept {
  return peer_->phase_ == phase::unborn || acknowledged_ != end_of_stream() || is_full_;
}

void tcp_connection::suspect_peer() {
  if (phase_ != phase::open) return;
  const duration now = sim().elapsed();
  if (is_full_) retry_later(now);
  if (keep_alive_timer_ != 0 || options_.get(SOL_SOCKET, SO_KEEPALIVE) == 0) return;
  // The probes that would have been sent so far would all have been answered.
  const duration idle = seconds(options_.get(IPPROTO_TCP, TCP_KEEPIDLE));
  last_heard_ = now - ((now - last_heard_) % idle);
  set_timer(keep_alive_timer_, last_heard_ + idle, &tcp_connection::keep_alive);
}

duration tcp_connection::gives_up_at() const noexcept {
  const milliseconds chosen(options_.get(IPPROTO_TCP, TCP_USER_TIMEOUT));
  const milliseconds usual = phase_ == phase::connecting ? connect_timeout : data_timeout;
  return failing_since_ + (chosen.count() != 0 ? chosen : usual);
}

void tcp_connection::retry_later(duration asked_at) {
  const bool is_connecting = phase_ == phase::connecting;
  if (retry_timer_ != 0 || (!is_connecting && phase_ != phase::open) || !awaits_answer()) return;
  if (retries_ == 0) failing_since_ = asked_at;
  const milliseconds first = is_connecting ? first_syn_wait : first_data_wait;
  const milliseconds wait =
      std::min(first * (1 << std::min(retries_, most_doublings)), longest_wait);
  const duration due = std::min(std::max(asked_at + wait, last_arrival_), gives_up_at());
  set_timer(retry_timer_, due, &tcp_connection::retry);
}

void tcp_connection::retry() {
  if (!awaits_answer()) {
    retries_ = 0;
    return;
  }
  if (sim().elapsed() >= gives_up_at()) {
    tell("times out waiting for ");
    return vanish(ETIMEDOUT);
  }
  ++retries_;
  has_gap_ = false;
  phase_ == phase::connecting ? send_syn() : send_from(acknowledged_);
}

void tcp_connection::keep_alive() {
  if (options_.get(SOL_SOCKET, SO_KEEPALIVE) == 0 || (probes_ == 0 && is_in_touch())) return;
  const duration now = sim().elapsed();
  const duration idle = seconds(options_.get(IPPROTO_TCP, TCP_KEEPIDLE));
  // While something waits for an answer, its own timer watches the peer.
  if (awaits_answer() || now < last_heard_ + idle) {
    const duration from = awaits_answer() ? now : last_heard_;
    return set_timer(keep_alive_timer_, from + idle, &tcp_connection::keep_alive);
  }
  const milliseconds limit(options_.get(IPPROTO_TCP, TCP_USER_TIMEOUT));
  if (limit.count() != 0 ? probes_ != 0 && now >= last_heard_ + limit
                         : probes_ >= options_.get(IPPROTO_TCP, TCP_KEEPCNT)) {
    tell("times out waiting for ", ": it answers no keep-alive probe");
    return abort(ETIMEDOUT);
  }
  ++probes_;
  const seconds interval(options_.get(IPPROTO_TCP, TCP_KEEPINTVL));
  set_timer(keep_alive_timer_, now + interval, &tcp_connection::keep_alive);
  send_from(acknowledged_);
}

void tcp_connection::set_timer(std::uint64_t& timer, duration due,
                               void (tcp_connection::*action)()) {
  timer = ++timers_set_;
  const duration delay = std::max(due - sim().elapsed(), duration::zero());
  sim().after(delay, [self = share(), &timer, number = timer, action] {
    if (timer != number || self->phase_ == phase::ended) return;
    timer = 0;
    ((*self).*action)();
  });
}

}  // namespace forkline::detail
