#include "io/simulated/net/tcp_socket.hpp"

#include "io/simulated/net/tcp_connection.hpp"

namespace forkline::detail {

void tcp_socket::add_to_backlog(std::shared_ptr<tcp_connection> connection) {
  waiting_.push_back(std::move(connection));
  notify({.input = true, .output = false, .boundary = false});
}

std::int64_t tcp_socket::perform(const io_request& request) {
  if (is_listening()) {
    if (waiting_.empty()) return -EAGAIN;
    return request.action == io_action::accept ? accept() : 0;
  }
  if (!connection_) {
    if (request.action != io_action::connect) return -ENOTCONN;
    const result<flow> ends = flow_to({request.data, request.size});
    if (!ends) return -ends.error().value();
    local_ = ends->source;
    peer_ = ends->destination;
    connection_ = tcp_connection::connect(stack_, *ends, *this);
  }
  return connection_->perform(request);
}

int tcp_socket::accept() {
  const auto accepted = std::make_shared<tcp_socket>(stack_, family_);
  tcp_connection& connection = *(accepted->connection_ = std::move(waiting_.front()));
  waiting_.pop_front();
  connection.attach(*accepted);
  accepted->options_ = connection.options();
  accepted->local_ = connection.ends().source;
  accepted->peer_ = connection.ends().destination;
  stack_.host.tell(story_event::role::action,
                   [&] { return "accepts " + story_name(stack_.host, *accepted->peer_); });
  return install_accepted(accepted);
}

void tcp_socket::close() {
  release_port();
  for (const auto& each : std::exchange(waiting_, {})) each->abort();
  if (connection_) connection_->close();
}

void tcp_socket::lose_power() {
  release_port();
  if (connection_) connection_->detach();
}

result<> tcp_socket::listen(int backlog) {
  most_waiting_ = backlog_capacity(backlog);
  return {};
}

result<> tcp_socket::shutdown_write() {
  return connection_ ? connection_->shutdown_write() : errno_code(ENOTCONN);
}

result<> tcp_socket::set_option(int level, int name, const_buffer value) {
  const result<> status = ip_socket::set_option(level, name, value);
  if (connection_) connection_->set_options(options_);
  return status;
}

}  // namespace forkline::detail
