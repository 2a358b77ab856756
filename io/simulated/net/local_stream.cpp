#include "io/simulated/net/local_stream.hpp"

#include "io/simulated/disk/disk.hpp"
#include "io/simulated/net/socket.hpp"
#include "io/simulated/net/stream_buffer.hpp"
#include "runtime/base/escape.hpp"

#include <sys/un.h>

#include <climits>
#include <cstring>
#include <deque>

namespace forkline::detail {
namespace {

using role = story_event::role;

/// What SO_PEERCRED gives for every peer.
constexpr ucred credentials{.pid = 1000, .uid = 1000, .gid = 1000};

/// A pipe, or one direction of a Unix connection.
class one_way_stream {
public:
  one_way_stream(host_stack& stack, const open_file& reader, const open_file& writer)
      : loopback(stack.route_to(stack.host)), reader_(&reader), writer_(&writer) {}

  [[nodiscard]] bool is_readable() const noexcept { return bytes_.size() != 0 || !writer_; }
  [[nodiscard]] bool is_writable(std::size_t capacity) const noexcept {
    return bytes_.size() < capacity || !reader_ || !writer_;
  }
  [[nodiscard]] bool has_unread_bytes() const noexcept { return bytes_.size() != 0; }

  std::int64_t read(const io_request& request) {
    if (const auto outcome = trivial_outcome(request)) return *outcome;
    if (bytes_.size() == 0) return writer_ ? -EAGAIN : -std::exchange(error_, 0);
    const std::size_t count =
        loopback.shorten(std::min(request.size, bytes_.size()), loopback.to(), "reads");
    bytes_.pop(request, count);
    if (writer_) writer_->notify({.input = false, .output = true, .boundary = false});
    return static_cast<std::int64_t>(count);
  }

  /// A write of up to `atomic_size` bytes is never split. `name` is for the story.
  std::int64_t write(const io_request& request, std::size_t capacity, std::size_t atomic_size,
                     const char* name) {
    if (const auto outcome = trivial_outcome(request)) return *outcome;
    if (!reader_ || !writer_) return -EPIPE;
    const std::size_t room = capacity - std::min(capacity, bytes_.size());
    std::size_t count = size_of(request);
    const bool is_atomic = count <= std::min(atomic_size, capacity);
    if (room < (is_atomic ? count : 1)) return -EAGAIN;
    if (!is_atomic) count = loopback.shorten(std::min(count, room), loopback.from(), "writes");
    const auto describe = [&] { return "writes " + count_of(count, "byte") + " to " + name; };
    loopback.from().tell(role::action, describe, bytes_.push(request, count));
    reader_->notify({.input = true, .output = false, .boundary = false});
    return static_cast<std::int64_t>(count);
  }

  void stop_reading() {
    reader_ = nullptr;
    if (writer_) writer_->notify({.input = false, .output = true, .boundary = true});
  }

  /// The reader gets `error` once, after the last byte.
  void stop_writing(int error = 0) {
    writer_ = nullptr;
    error_ = error;
    if (reader_) reader_->notify({.input = true, .output = false, .boundary = true});
  }

  route& loopback;

private:
  const open_file* reader_;
  const open_file* writer_;
  stream_buffer bytes_;
  int error_ = 0;
};

class pipe_end final : public open_file {
public:
  explicit pipe_end(bool is_writer) noexcept : is_writer_(is_writer) {}

  std::shared_ptr<one_way_stream> stream;

private:
  std::int64_t perform(const io_request& request) override {
    if (request.is_output() != is_writer_) return -EBADF;
    if (request.action == io_action::read) return stream->read(request);
    if (!is_writer_) return stream->is_readable() ? 0 : -EAGAIN;
    const std::size_t capacity = stream_capacity(stream->loopback, {}, {});
    if (is_write(request)) return stream->write(request, capacity, PIPE_BUF, "a pipe");
    return stream->is_writable(capacity) ? 0 : -EAGAIN;
  }
  void close() override { is_writer_ ? stream->stop_writing() : stream->stop_reading(); }
  void lose_power() override { close(); }

  bool is_writer_;
};

/// An abstract name starts with '@'.
std::string unix_path_of(const_buffer name) {
  const const_buffer bytes = name.after(offsetof(sockaddr_un, sun_path));
  std::string path(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  if (path.starts_with('\0')) path.front() = '@';
  return path;
}

class unix_socket final : public simulated_socket {
public:
  explicit unix_socket(host_stack& stack) noexcept
      : simulated_socket(stack, AF_UNIX, SOCK_STREAM) {}

  void join(unix_socket& peer) {
    in_ = peer.out_ = std::make_shared<one_way_stream>(stack_, *this, peer);
    out_ = peer.in_ = std::make_shared<one_way_stream>(stack_, peer, *this);
  }

private:
  std::int64_t perform(const io_request& request) override {
    if (request.action == io_action::connect) return connect_to({request.data, request.size});
    if (is_listening()) {
      if (waiting_.empty()) return -EAGAIN;
      if (request.action != io_action::accept) return 0;
      const int fd = install_accepted(std::move(waiting_.front()));
      waiting_.pop_front();
      return fd;
    }
    if (!in_) return -ENOTCONN;
    if (request.action == io_action::read) return in_->read(request);
    if (!request.is_output()) return in_->is_readable() ? 0 : -EAGAIN;
    // Linux limits a Unix stream by the writer's SO_SNDBUF alone.
    const std::optional<std::size_t> chosen = options_.find(SOL_SOCKET, SO_SNDBUF);
    const std::size_t capacity = chosen.value_or(stream_capacity(out_->loopback, {}, {}));
    if (is_write(request)) return out_->write(request, capacity, 0, "a Unix socket");
    return out_->is_writable(capacity) ? 0 : -EAGAIN;
  }

  result<> bind(const_buffer name) override {
    const std::string path = unix_path_of(name);
    auto claim = std::make_shared<unix_socket*>(this);
    if (path.starts_with('@')) {
      if (!stack_.abstract_names.emplace(path, claim).second) return errno_code(EADDRINUSE);
    } else if (const result<> made = stack_.host.disk().make_socket_file(path, claim); !made) {
      return made;
    }
    path_ = path;
    claim_ = std::move(claim);
    return {};
  }

  result<> listen(int backlog) override {
    most_waiting_ = backlog_capacity(backlog);
    return {};
  }

  result<std::shared_ptr<void>> find_claim(const std::string& path) {
    if (!path.starts_with('@')) return stack_.host.disk().find_socket_file(path);
    const auto found = stack_.abstract_names.find(path);
    if (found == stack_.abstract_names.end()) return errno_code(ECONNREFUSED);
    return found->second.lock();
  }

  std::int64_t connect_to(const_buffer name) {
    const std::string path = unix_path_of(name);
    const result<std::shared_ptr<void>> claim = find_claim(path);
    if (!claim) return -claim.error().value();
    unix_socket& listener = **static_cast<unix_socket**>(claim->get());
    if (!listener.is_listening()) return -ECONNREFUSED;
    if (listener.waiting_.size() >= listener.most_waiting_) return outcome_backlog_full;
    stack_.host.tell(role::action, [&] { return "connects to " + quoted_text(path); });
    join(*listener.waiting_.emplace_back(std::make_shared<unix_socket>(stack_)));
    listener.notify({.input = true, .output = false, .boundary = false});
    return 0;
  }

  result<> shutdown_write() override {
    if (out_) out_->stop_writing();
    notify({.input = false, .output = true, .boundary = false});
    return {};
  }

  result<> get_option(int level, int name, mutable_buffer value) override {
    if (level != SOL_SOCKET || name != SO_PEERCRED) {
      return simulated_socket::get_option(level, name, value);
    }
    std::memcpy(value.data(), &credentials, std::min(value.size(), sizeof credentials));
    return {};
  }

  bool is_listening() const noexcept override { return most_waiting_ != 0; }
  bool has_backlog() const override { return !waiting_.empty(); }

  void close() override {
    if (path_.starts_with('@')) stack_.abstract_names.erase(path_);
    claim_.reset();
    for (const auto& each : std::exchange(waiting_, {})) each->disconnect(ECONNRESET);
    if (in_) disconnect(in_->has_unread_bytes() ? ECONNRESET : 0);
  }
  void lose_power() override { close(); }

  void disconnect(int error) {
    in_->stop_reading();
    out_->stop_writing(error);
  }

  std::shared_ptr<one_way_stream> in_;
  std::shared_ptr<one_way_stream> out_;

  // A listener has these instead.
  std::string path_;
  std::shared_ptr<unix_socket*> claim_;  // The path leads here for as long as this lives.
  std::size_t most_waiting_ = 0;
  std::deque<std::shared_ptr<unix_socket>> waiting_;
};

}  // namespace

std::pair<open_file_ptr, open_file_ptr> make_pipe(host_stack& stack) {
  const auto reader = std::make_shared<pipe_end>(false);
  const auto writer = std::make_shared<pipe_end>(true);
  reader->stream = writer->stream = std::make_shared<one_way_stream>(stack, *reader, *writer);
  return {reader, writer};
}

std::pair<open_file_ptr, open_file_ptr> make_unix_pair(host_stack& stack) {
  const auto first = std::make_shared<unix_socket>(stack);
  const auto second = std::make_shared<unix_socket>(stack);
  first->join(*second);
  return {first, second};
}

open_file_ptr make_unix_socket(host_stack& stack) { return std::make_shared<unix_socket>(stack); }

}  // namespace forkline::detail
