// The io_system of one simulated process. It keeps the process's descriptors, and passes each call
// on to the network or to the host's disk.
//
// Once the process is dead, every call fails with EIO and has no effect.
#pragma once

#include "io/core/process_system.hpp"
#include "io/simulated/open_file.hpp"

#include <map>
#include <memory>
#include <vector>

namespace forkline::detail {

class machine;
class simulated_disk;

enum class ending : std::uint8_t { kill, power_loss };

class simulated_system final : public io_system, process_system {
public:
  explicit simulated_system(machine& host);
  ~simulated_system();

  /// Returns the new descriptor's number.
  [[nodiscard]] int install(open_file_ptr opened);
  /// Takes over an operation that has had `outcome_for_driver`.
  void defer(io_entry& entry);
  /// Returns false if no signal_set names the signal.
  bool deliver_signal(int number);
  /// Marks the process as dead, and ends its descriptors and its calls in progress.
  void end(ending how);
  /// Closes the I/O objects that are left, so that none uses this system again.
  void close_all() noexcept;

private:
  struct signal_handler {
    std::uint64_t mask;
    std::function<void(int)> call;
  };

  bool is_simulated() const noexcept override { return true; }
  void attach(descriptor& made) noexcept override;

  result<io_handle> open_socket(int family, int type) noexcept override;
  result<handle_pair> open_socket_pair() noexcept override;
  result<handle_pair> open_pipe() noexcept override;
  result<io_handle> open_file(const char* path, int flags, mode_t mode) noexcept override;
  io_handle open_cached_file(const char*) noexcept override { return {}; }
  result<io_handle> duplicate(int fd) noexcept override;
  result<io_handle> borrow(int) noexcept override { return refuse_descriptor(); }
  result<io_handle> adopt(int) noexcept override { return refuse_descriptor(); }
  result<io_handle> adopt_socket(int, int, int, socket_role) noexcept override {
    return refuse_descriptor();
  }

  std::int64_t perform(int fd, descriptor_kind, const io_request& request) noexcept override;
  std::int64_t perform_blocking(int fd, descriptor_kind,
                                const io_request& request) noexcept override {
    return at(fd)->perform_blocking(request);
  }
  /// The caller then copies the bytes.
  std::int64_t send_file(int, int, off_t, std::size_t) noexcept override { return -EINVAL; }
  void close(int fd) noexcept override;
  void close_file(int fd, bool) noexcept override { close(fd); }

  result<> bind(int fd, const_buffer name) noexcept override { return at(fd)->bind(name); }
  result<> listen(int fd, int backlog) noexcept override { return at(fd)->listen(backlog); }
  result<> connect(int fd, const_buffer name) noexcept override { return at(fd)->connect(name); }
  result<> shutdown_write(int fd) noexcept override { return at(fd)->shutdown_write(); }
  result<> set_option(int fd, int level, int option, const_buffer value) noexcept override {
    return at(fd)->set_option(level, option, value);
  }
  result<> get_option(int fd, int level, int option, mutable_buffer value) noexcept override {
    return at(fd)->get_option(level, option, value);
  }
  result<sockaddr_storage> socket_name(int fd, bool of_peer) noexcept override {
    return at(fd)->socket_name(of_peer);
  }
  bool has_backlog(int fd) noexcept override { return at(fd)->has_backlog(); }
  result<std::uint64_t> file_size(int fd) noexcept override { return at(fd)->size(); }
  result<std::uint64_t> cached_file_size(int fd) noexcept override { return at(fd)->size(); }
  result<> resize_file(int fd, off_t size) noexcept override { return at(fd)->resize(size); }

  int resolve(const char* host, std::vector<sockaddr_storage>& found) override;
  unsigned interface_index(const char* name) noexcept override;
  process_system& processes() noexcept override { return *this; }
  path_system& paths() noexcept override;

  result<std::unique_ptr<started_child>> spawn(const std::vector<std::string>&,
                                               const process_options&,
                                               std::array<io_handle, 3>&) override;
  std::shared_ptr<void> catch_signals(std::uint64_t mask,
                                      std::function<void(int)> on_signal) override;

  /// The result keeps the file alive during a call that closes it.
  [[nodiscard]] open_file_ptr at(int fd) const noexcept;
  [[nodiscard]] result<io_handle> own(result<open_file_ptr> opened, descriptor_kind kind) noexcept;
  [[nodiscard]] result<handle_pair> own_both(std::pair<open_file_ptr, open_file_ptr> ends,
                                             descriptor_kind kind) noexcept;
  [[nodiscard]] std::error_code refuse_descriptor() noexcept;
  void complete_deferred(std::uint64_t number);

  machine& host_;
  bool is_dead_ = false;
  std::map<int, open_file_ptr> files_;
  std::map<std::uint64_t, io_entry*> deferred_;
  std::uint64_t calls_deferred_ = 0;
  std::vector<std::weak_ptr<signal_handler>> handlers_;
  std::unique_ptr<simulated_disk> scratch_disk_;  // What a dead process's paths refer to.
};

}  // namespace forkline::detail
