// What every simulated socket has: options, and a host.
#pragma once

#include "io/simulated/net/host_stack.hpp"
#include "io/simulated/open_file.hpp"

#include <optional>
#include <vector>

namespace forkline::detail {

/// Any option can be set and read back, whether or not the simulation acts on it.
class socket_options {
public:
  /// Refuses and adjusts values as Linux does.
  [[nodiscard]] result<> set(int level, int name, int value);
  /// Returns nothing if the option has not been set.
  [[nodiscard]] std::optional<int> find(int level, int name) const noexcept;
  /// Returns Linux's default if the option has not been set.
  [[nodiscard]] int get(int level, int name) const noexcept;

private:
  struct entry {
    int level;
    int name;
    int value;
  };

  std::vector<entry> entries_;
};

/// Returns how many bytes a stream holds in one direction. SO_SNDBUF and SO_RCVBUF, if they are
/// set, each take the place of half of the link's `buffer_size`.
[[nodiscard]] std::size_t stream_capacity(const route& path, const socket_options& writer,
                                          const socket_options& reader) noexcept;

/// Returns how many connections may wait for a listener that was given this backlog.
[[nodiscard]] std::size_t backlog_capacity(int backlog) noexcept;

/// Returns the outcome of a read or a write that does not depend on the state of its stream.
[[nodiscard]] std::optional<std::int64_t> trivial_outcome(const io_request& transfer) noexcept;

class simulated_socket : public open_file {
public:
  simulated_socket(host_stack& stack, int family, int type) noexcept
      : stack_(stack), family_(family), type_(type) {}

  result<> set_option(int level, int name, const_buffer value) override;
  result<> get_option(int level, int name, mutable_buffer value) override;
  [[nodiscard]] const socket_options& options() const noexcept { return options_; }

protected:
  [[nodiscard]] virtual bool is_listening() const noexcept { return false; }

  host_stack& stack_;
  const int family_;
  const int type_;
  socket_options options_;

private:
  [[nodiscard]] result<> check_level(int level) const noexcept;
};

}  // namespace forkline::detail
