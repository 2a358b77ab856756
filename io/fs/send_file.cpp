#include "io/core/descriptor.hpp"

#include <forkline/io/send_file.hpp>
#include <forkline/propagate.hpp>

#include <vector>

namespace forkline::detail {
namespace {

/// Without this limit, a peer that keeps up would hold a thread, and delay a cancellation, for the
/// whole file.
constexpr std::uint64_t max_bytes_per_call = 4 << 20;
/// A pipe holds this much.
constexpr std::uint64_t copy_buffer_bytes = 64 << 10;

/// What is to be sent, and how far that has got.
struct sending {
  sending(descriptor_ref to, descriptor_ref from, std::uint64_t start,
          std::optional<std::uint64_t> size) noexcept
      : socket(std::move(to)), source(std::move(from)), offset(start), count(size) {}
  sending(sending&&) noexcept = default;
  ~sending() {
    if (socket && is_partway) socket->break_stream();
  }

  [[nodiscard]] std::size_t next_size(std::uint64_t most) const noexcept {
    return count ? std::min(*count - sent, most) : most;
  }
  [[nodiscard]] std::int64_t position() const noexcept { return to_offset(offset + sent); }
  /// Counts what one step has sent. Returns true if another must follow.
  [[nodiscard]] bool advance(std::uint64_t bytes) noexcept {
    sent += bytes;
    const bool is_complete = count ? sent == *count : bytes == 0;
    is_partway = sent != 0 && !is_complete;
    return bytes != 0 && !is_complete;
  }

  descriptor_ref socket;
  descriptor_ref source;
  std::uint64_t offset;
  std::optional<std::uint64_t> count;
  std::uint64_t sent = 0;
  bool is_partway = false;
};

descriptor_ref share(const descriptor_ref& state) noexcept { return descriptor_ref(state.get()); }

/// The driver waits for room, and the blocking pool calls sendfile(), which may wait for the disk.
class [[nodiscard]] send_pages final : public io_awaitable<send_pages, result<>> {
public:
  explicit send_pages(sending& job) noexcept
      : io_awaitable(share(job.socket), {.action = io_action::wait_writable, .is_exclusive = true}),
        job_(&job) {}

private:
  std::int64_t attempt() noexcept override {
    const descriptor_ref& source = job_->source;
    if (!source) return outcome_closed;
    if (source->kind() != descriptor_kind::file) return -EINVAL;  // It might wait for ever.
    const std::int64_t room = io_operation::attempt();
    if (room != -EAGAIN) return room == 0 ? outcome_may_block : room;
    // poll() does not report a full Unix socket that can no longer be written, but a send does.
    iovec no_bytes{};
    msghdr nothing{};
    nothing.msg_iov = &no_bytes;
    nothing.msg_iovlen = 1;
    const std::int64_t probed = target->system().perform(
        target->fd(), target->kind(), {.action = io_action::send_message, .data = &nothing});
    return probed < 0 ? probed : room;
  }

  std::int64_t call_on_thread() noexcept override {
    const descriptor_ref& source = job_->source;
    if (!source->pin()) return outcome_closed;
    const std::int64_t sent = target->system().send_file(
        target->fd(), source->fd(), job_->position(), job_->next_size(max_bytes_per_call));
    source->unpin();
    return sent;
  }

  bool continues() noexcept override {
    return outcome >= 0 && job_->advance(static_cast<std::uint64_t>(outcome));
  }

  sending* job_;
};

task<result<>> send_copy(sending& job) {
  std::vector<std::byte> buffer(job.next_size(copy_buffer_bytes));
  bool can_seek = true;
  while (true) {
    const io_request read{.action = io_action::read,
                          .is_exclusive = !can_seek,
                          .data = buffer.data(),
                          .size = job.next_size(buffer.size()),
                          .offset = can_seek ? job.position() : io_request::current_position};
    const result<std::size_t> size = co_await or_end(transfer_operation(share(job.source), read));
    if (size.error() == std::errc::invalid_seek && job.offset == 0 && can_seek) {
      can_seek = false;
      continue;
    }
    if (!size) co_return size.error();
    const io_request write{
        .action = io_action::write, .is_exclusive = true, .data = buffer.data(), .size = *size};
    if (!can_seek && *size != 0) job.is_partway = true;  // These bytes cannot be read again.
    const result<> written =
        co_await or_end(write_all_operation(share(job.socket), write, nullptr));
    if (!written || !job.advance(*size)) co_return written;
  }
}

task<result<std::uint64_t>> send(sending wanted) {
  sending job = std::move(wanted);  // A local is destroyed before the caller goes on.
  result<> status = co_await or_end(send_pages(job));
  const bool is_unsuitable =
      status.error() == std::errc::invalid_argument || status.error() == std::errc::invalid_seek;
  if (is_unsuitable && job.sent == 0) status = co_await or_end(send_copy(job));
  if (!status) co_return status.error();
  if (job.count && job.sent != *job.count) co_return errc::end_of_stream;
  co_return job.sent;
}

}  // namespace
}  // namespace forkline::detail

namespace forkline {

task<result<std::uint64_t>> send_file(detail::socket_stream& to, const file& from,
                                      std::uint64_t offset, std::optional<std::uint64_t> count) {
  return detail::send({to.handle().share(), from.handle().share(), offset, count});
}

}  // namespace forkline
