#include "io/simulated/system.hpp"

#include "io/simulated/disk/disk.hpp"
#include "io/simulated/machine.hpp"
#include "io/simulated/net/network.hpp"
#include "io/simulated/standard_stream.hpp"
#include "runtime/base/signal_table.hpp"

#include <netdb.h>

#include <string_view>

namespace forkline::detail {
namespace {

/// What a dead process's descriptors refer to.
class dead_file final : public open_file {
  std::int64_t perform(const io_request&) override { return -EIO; }
};

}  // namespace

int open_file::install_accepted(std::shared_ptr<open_file> connection) const {
  return system_->install(std::move(connection));
}

simulated_system::simulated_system(machine& host) : host_(host) {}
simulated_system::~simulated_system() = default;

int simulated_system::install(open_file_ptr opened) {
  const int fd = host_.surroundings().new_descriptor_number();
  opened->system_ = this;
  files_.emplace(fd, std::move(opened));
  return fd;
}

void simulated_system::attach(descriptor& made) noexcept {
  at(made.fd())->state_ = descriptor_ref(&made);
}

open_file_ptr simulated_system::at(int fd) const noexcept {
  const auto found = files_.find(fd);
  return found != files_.end() ? found->second : std::make_shared<dead_file>();
}

result<io_handle> simulated_system::own(result<open_file_ptr> opened,
                                        descriptor_kind kind) noexcept {
  if (!opened) return opened.error();
  return io_handle::own(*this, install(*std::move(opened)), kind);
}

result<handle_pair> simulated_system::own_both(std::pair<open_file_ptr, open_file_ptr> ends,
                                               descriptor_kind kind) noexcept {
  result<io_handle> first = own(std::move(ends.first), kind);
  result<io_handle> second = own(std::move(ends.second), kind);
  if (!first || !second) return errno_code(ENOMEM);
  return handle_pair{*std::move(first), *std::move(second)};
}

// No socket gets descriptor_kind::tcp, because a short read here does not show that it is empty.
result<io_handle> simulated_system::open_socket(int family, int type) noexcept {
  if (is_dead_) return errno_code(EIO);
  return own(host_.surroundings().net().open_socket(host_, family, type), descriptor_kind::socket);
}

result<handle_pair> simulated_system::open_socket_pair() noexcept {
  if (is_dead_) return errno_code(EIO);
  return own_both(host_.surroundings().net().open_socket_pair(host_), descriptor_kind::socket);
}

result<handle_pair> simulated_system::open_pipe() noexcept {
  if (is_dead_) return errno_code(EIO);
  return own_both(host_.surroundings().net().open_pipe(host_), descriptor_kind::nonblocking);
}

result<io_handle> simulated_system::open_file(const char* path, int flags, mode_t mode) noexcept {
  if (is_dead_) return errno_code(EIO);
  return own(host_.disk().open(path, flags, mode), descriptor_kind::file);
}

result<io_handle> simulated_system::duplicate(int fd) noexcept {
  if (is_dead_) return errno_code(EIO);
  return own(open_standard_stream(host_, fd), descriptor_kind::nonblocking);
}

std::error_code simulated_system::refuse_descriptor() noexcept {
  // The functions that adopt a descriptor cannot throw, so simulate() throws in their place.
  host_.surroundings().sim().fail(make_error<usage_error>(
      "a descriptor cannot be adopted or waited for by its number in a simulation, which does no "
      "real I/O: open it through forkline's own types"));
  return errno_code(ENOTSUP);
}

std::int64_t simulated_system::perform(int fd, descriptor_kind,
                                       const io_request& request) noexcept {
  // The caller may be a dead process that was given a descriptor of this one.
  return host_.surroundings().sim().process().is_alive ? at(fd)->perform(request) : -EIO;
}

void simulated_system::close(int fd) noexcept {
  const auto closed = files_.extract(fd);
  if (!closed) return;
  closed.mapped()->state_ = descriptor_ref();
  closed.mapped()->close();
}

void simulated_system::defer(io_entry& entry) {
  const std::uint64_t number = calls_deferred_++;
  deferred_.emplace(number, &entry);
  host_.surroundings().sim().after(at(entry.target->fd())->delay_of(entry.request),
                                   [this, number] { complete_deferred(number); });
}

void simulated_system::complete_deferred(std::uint64_t number) {
  if (is_dead_) return;
  if (const auto& hook = host_.surroundings().before_disk_call) hook(host_);
  if (const auto call = deferred_.extract(number)) {
    io_entry& entry = *call.mapped();
    entry.outcome = at(entry.target->fd())->perform_blocking(entry.request);
    entry.wake();
  }
}

void simulated_system::end(ending how) {
  if (std::exchange(is_dead_, true)) return;
  std::vector<open_file_ptr> ended;
  for (auto& [fd, opened] : files_) {
    const open_file_ptr dead = std::make_shared<dead_file>();
    dead->state_ = std::move(opened->state_);
    dead->notify({.input = true, .output = true, .boundary = true});
    ended.push_back(std::exchange(opened, dead));
  }
  for (const open_file_ptr& each : ended) how == ending::kill ? each->close() : each->lose_power();
  for (const auto& [number, entry] : std::exchange(deferred_, {})) {
    entry->outcome = -EAGAIN;  // The operation then finds that it has been cancelled.
    entry->wake();
  }
}

void simulated_system::close_all() noexcept {
  end(ending::power_loss);
  for (const auto& [fd, dead] : std::exchange(files_, {})) {
    if (dead->state_) dead->state_->close();
  }
}

int simulated_system::resolve(const char* host, std::vector<sockaddr_storage>& found) {
  return is_dead_ ? EAI_FAIL : host_.surroundings().net().resolve(host_, host, found);
}

unsigned simulated_system::interface_index(const char* name) noexcept {
  return std::string_view(name) == "lo" ? 1 : std::string_view(name) == "eth0" ? 2 : 0;
}

path_system& simulated_system::paths() noexcept {
  if (!is_dead_) return host_.disk().paths();
  if (!scratch_disk_) scratch_disk_ = std::make_unique<simulated_disk>(host_);
  return scratch_disk_->paths();
}

result<std::unique_ptr<started_child>> simulated_system::spawn(const std::vector<std::string>&,
                                                               const process_options&,
                                                               std::array<io_handle, 3>&) {
  throw usage_error(
      "a child process cannot be started in a simulation, because no seed can replay it: stand in "
      "for it with a task, or with a simulated::host");
}

std::shared_ptr<void> simulated_system::catch_signals(std::uint64_t mask,
                                                      std::function<void(int)> on_signal) {
  std::erase_if(handlers_, [](const auto& each) { return each.expired(); });
  auto handler = std::make_shared<signal_handler>(signal_handler{mask, std::move(on_signal)});
  handlers_.push_back(handler);
  return handler;
}

bool simulated_system::deliver_signal(int number) {
  bool is_caught = false;
  for (const auto& each : handlers_) {
    const std::shared_ptr<signal_handler> handler = each.lock();
    if (!handler || (handler->mask & signal_bit(number)) == 0) continue;
    handler->call(number);
    is_caught = true;
  }
  return is_caught;
}

}  // namespace forkline::detail
