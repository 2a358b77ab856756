// A simulated TCP socket: a listener, or the holder of one end of a connection.
#pragma once

#include "io/simulated/net/ip_socket.hpp"

#include <list>
#include <memory>

namespace forkline::detail {

class tcp_connection;

class tcp_socket final : public ip_socket {
public:
  tcp_socket(host_stack& stack, int family) noexcept : ip_socket(stack, family, SOCK_STREAM) {}

  [[nodiscard]] bool is_backlog_full() const noexcept { return waiting_.size() >= most_waiting_; }
  void add_to_backlog(std::shared_ptr<tcp_connection> connection);

private:
  std::int64_t perform(const io_request& request) override;
  void close() override;
  void lose_power() override;
  result<> listen(int backlog) override;
  result<> shutdown_write() override;
  result<> set_option(int level, int name, const_buffer value) override;
  bool has_backlog() const override { return !waiting_.empty(); }
  bool is_listening() const noexcept override { return most_waiting_ != 0; }

  [[nodiscard]] int accept();

  std::shared_ptr<tcp_connection> connection_;

  // A listener has these instead.
  std::size_t most_waiting_ = 0;
  std::list<std::shared_ptr<tcp_connection>> waiting_;
};

}  // namespace forkline::detail
