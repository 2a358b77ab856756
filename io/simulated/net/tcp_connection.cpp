// The calls that a socket makes on its end of a connection.
#include "io/simulated/net/tcp_connection.hpp"

#include <array>

namespace forkline::detail {

std::shared_ptr<tcp_connection> tcp_connection::connect(host_stack& stack, const flow& ends,
                                                        const simulated_socket& client) {
  const auto both = std::make_shared<std::array<tcp_connection, 2>>();
  auto& [near, far] = *both;
  near.both_ends_ = far.both_ends_ = both;
  near.peer_ = &far;
  far.peer_ = &near;
  near.ends_ = ends;
  far.ends_ = {ends.destination, ends.source};
  near.stack_ = &stack;
  near.options_ = client.options();
  near.attach(client);
  near.begin(phase::connecting);
  near.tell("connects to ");
  near.send_syn();
  return near.share();
}

void tcp_connection::set_options(const socket_options& options) {
  options_ = options;
  wake_writer();
  if (phase_ == phase::open && !is_in_touch()) suspect_peer();
}

std::int64_t tcp_connection::perform(const io_request& request) {
  if (phase_ == phase::connecting) return -EAGAIN;
  const bool has_ended = phase_ == phase::ended;
  switch (request.action) {
    case io_action::connect:
      return -std::exchange(error_, 0);
    case io_action::read:
      return read(request);
    case io_action::wait_readable:
      return has_ended || has_received_fin() || readable_bytes() != 0 ? 0 : -EAGAIN;
    case io_action::wait_writable:
      return has_ended || has_sent_fin_ || room() != 0 ? 0 : -EAGAIN;
    default:
      return is_write(request) ? write(request) : -EINVAL;
  }
}

std::int64_t tcp_connection::read(const io_request& request) {
  if (const auto outcome = trivial_outcome(request)) return *outcome;
  if (readable_bytes() == 0) {
    if (has_received_fin()) return 0;
    return phase_ == phase::ended ? -std::exchange(error_, 0) : -EAGAIN;
  }
  const std::size_t count =
      peer_->route_->shorten(std::min(request.size, readable_bytes()), stack_->host, "reads");
  peer_->written_.pop(request, count);
  if (!route_->is_cut()) peer_->wake_writer();
  return static_cast<std::int64_t>(count);
}

std::int64_t tcp_connection::write(const io_request& request) {
  if (const auto outcome = trivial_outcome(request)) return *outcome;
  if (error_ != 0) return -std::exchange(error_, 0);
  if (phase_ == phase::ended || has_sent_fin_) return -EPIPE;
  const std::size_t most = std::min(size_of(request), room());
  if (most == 0) return -EAGAIN;
  if (route_->resets(ends_.destination)) {
    abort();
    return -ECONNRESET;
  }
  const std::size_t count = route_->shorten(most, stack_->host, "writes");
  const std::uint64_t position = written_.total_written();
  const auto describe = [&] { return "sends " + route_->describe({ends_.destination, count}); };
  stack_->host.tell(story_event::role::action, describe, written_.push(request, count));
  if (!has_gap_) send_from(position);
  return static_cast<std::int64_t>(count);
}

std::size_t tcp_connection::room() {
  if (!peer_->route_->is_cut()) known_read_ = std::min(written_.total_read(), acknowledged_);
  const std::size_t capacity = stream_capacity(*route_, options_, peer_->options_);
  const std::size_t held = written_.total_written() - known_read_;
  is_full_ = held >= capacity;
  if (is_full_ && !is_in_touch()) suspect_peer();
  return is_full_ ? 0 : capacity - held;
}

std::size_t tcp_connection::readable_bytes() const noexcept {
  const stream_buffer& stream = peer_->written_;
  return std::min(received_, stream.total_written()) - stream.total_read();
}

bool tcp_connection::has_received_fin() const noexcept {
  return received_ > peer_->written_.total_written();
}

std::uint64_t tcp_connection::end_of_stream() const noexcept {
  return written_.total_written() + (has_sent_fin_ ? 1 : 0);
}

result<> tcp_connection::shutdown_write() {
  if (phase_ != phase::open) return errno_code(ENOTCONN);
  if (has_sent_fin_) return {};
  tell("ends its stream to ");
  finish_writing();
  return {};
}

void tcp_connection::close() {
  detach();
  is_closed_ = true;
  if (phase_ != phase::open) return end(0);
  if (readable_bytes() != 0 || options_.get(SOL_SOCKET, SO_LINGER) != 0) {
    tell("resets its connection to ", readable_bytes() != 0 ? ": it closes with bytes unread" : "");
    return abort();
  }
  tell("closes its connection to ");
  has_sent_fin_ ? acknowledge(acknowledged_) : finish_writing();
}

void tcp_connection::finish_writing() {
  has_sent_fin_ = true;
  wake_writer();
  if (!has_gap_) send_from(written_.total_written());
}

void tcp_connection::abort(int error) {
  if (phase_ == phase::ended) return;
  end(error);
  send({packet::kind::reset, sim().elapsed()});
}

void tcp_connection::vanish(int error) {
  end(error);
  peer_->suspect_peer();
}

void tcp_connection::note_cut(const route& path) {
  if (route_ != &path) return;
  suspect_peer();
  peer_->suspect_peer();
}

void tcp_connection::begin(phase first) {
  phase_ = first;
  entry_ = stack_->connections.insert(stack_->connections.end(), share());
}

void tcp_connection::end(int error) {
  if (std::exchange(phase_, phase::ended) == phase::ended) return;
  error_ = error;
  notify({.input = true, .output = true, .boundary = true});
  stack_->connections.erase(entry_);  // The caller must hold a reference of its own.
}

void tcp_connection::notify(ready_events events) const noexcept {
  if (socket_ != nullptr) socket_->notify(events);
}

void tcp_connection::wake_writer() noexcept {
  if (std::exchange(is_full_, false)) notify({.input = false, .output = true, .boundary = false});
}

void tcp_connection::tell(const char* before, const char* after) const {
  stack_->host.tell(story_event::role::action,
                    [&] { return before + story_name(stack_->host, ends_.destination) + after; });
}

}  // namespace forkline::detail
