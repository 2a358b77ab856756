#include "io/backend/kernel.hpp"
#include "io/core/descriptor.hpp"
#include "io/core/path_system.hpp"
#include "io/fs/on_pool.hpp"

#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/io/file.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/propagate.hpp>
#include <forkline/shield.hpp>

#include <fcntl.h>

namespace forkline {
namespace {

using detail::descriptor_ref;
using detail::file_fact;
using detail::io_action;
using detail::io_system;
using detail::on_pool;

int flags_of(file_mode mode) noexcept {
  switch (mode) {
    case file_mode::overwrite:
      return O_WRONLY | O_CREAT | O_TRUNC;
    case file_mode::append:
      return O_WRONLY | O_CREAT | O_APPEND;
    case file_mode::update:
      return O_RDWR | O_CREAT;
    case file_mode::create_new:
      return O_RDWR | O_CREAT | O_EXCL;
    case file_mode::read:
      break;
  }
  return O_RDONLY;
}

file newly_opened(detail::io_handle handle, bool was_emptied) noexcept {
  const descriptor_ref state = handle.share();
  state->note(file_fact::buffered);
  if (was_emptied) state->note(file_fact::emptied);
  return file(std::move(handle));
}

result<file> open_file(io_system* system, const std::string& path, int flags,
                       unsigned permissions) {
  // With O_NONBLOCK, a FIFO or a terminal cannot hold this thread for ever.
  const bool empties = (flags & O_TRUNC) != 0 &&
                       system->paths().status(path, detail::final_link::follow).has_value();
  auto handle = system->open_file(path.c_str(), flags | O_NONBLOCK | O_NOCTTY, permissions);
  if (!handle) return handle.error();
  return newly_opened(*std::move(handle), empties);
}

/// An operation checks this when it enters the descriptor, but call_pinned() does not.
void refuse_real_in_simulation(const descriptor_ref& target) {
  if (target && !target->is_closed() && detail::in_simulation() &&
      !target->system().is_simulated()) {
    throw usage_error(detail::real_in_simulation_message);
  }
}

result<std::uint64_t> measure(const descriptor_ref& target) {
  refuse_real_in_simulation(target);
  return call_pinned(target, &io_system::file_size);
}

result<> truncate_to(const descriptor_ref& target, std::uint64_t size) {
  refuse_real_in_simulation(target);
  if (target && size == 0) target->note(file_fact::emptied);
  return call_pinned(target, &io_system::resize_file, detail::to_offset(size));
}

void close_now(file* written) { written->close(); }

/// Reads up to `size` bytes in pieces, so that neither the copying nor the zeroing of the string
/// holds a worker for long.
task<result<std::string>> read_start(file& from, std::size_t size) {
  std::string bytes;
  bytes.reserve(size);
  while (bytes.size() < size) {
    const std::size_t before = bytes.size();
    const std::size_t wanted = std::min(size - before, detail::largest_call_on_worker);
    bytes.resize(before + wanted);
    const std::size_t count = co_await propagate(from.read(mutable_buffer(bytes).after(before)));
    bytes.resize(before + count);
    if (count == 0) break;
  }
  co_return bytes;
}

}  // namespace

task<result<file>> file::open(std::string path, file_mode mode, unsigned permissions) {
  if (detail::has_zero_byte(path)) co_return detail::errno_code(EINVAL);
  io_system& system = detail::current_io_system();
  if (mode == file_mode::read) {
    co_await or_end(detail::cancellation_point());
    detail::io_handle cached = system.open_cached_file(path.c_str());
    if (cached.fd() >= 0) co_return newly_opened(std::move(cached), false);
  }
  co_return co_await or_end(
      on_pool(open_file, &system, std::move(path), flags_of(mode), permissions));
}

result<file> file::adopt(int fd) noexcept {
  return detail::make_io_object<file>(detail::current_io_system().adopt(fd));
}

detail::transfer_operation file::read_at(std::uint64_t offset, mutable_buffer into) noexcept {
  return {handle().share(),
          {.action = io_action::read,
           .data = into.data(),
           .size = into.size(),
           .offset = detail::to_offset(offset)}};
}

detail::write_all_operation file::write_all_at(std::uint64_t offset, const_buffer bytes) noexcept {
  return {handle().share(),
          {.action = io_action::write,
           .data = bytes.data(),
           .size = bytes.size(),
           .offset = detail::to_offset(offset)},
          nullptr};
}

detail::status_operation file::sync() noexcept {
  return {handle().share(), {.action = io_action::sync}};
}

detail::status_operation file::sync_data() noexcept {
  return {handle().share(), {.action = io_action::sync, .flags = 1}};
}

task<result<std::uint64_t>> file::size() const { return on_pool(measure, handle().share()); }

task<result<>> file::resize(std::uint64_t size) {
  return on_pool(truncate_to, handle().share(), size);
}

task<result<std::string>> read_file(std::string path, std::size_t limit) {
  file opened = co_await propagate(file::open(std::move(path)));
  // The size is only a hint. A file may grow, and one in /proc or /sys gives a wrong size.
  const std::uint64_t expected =
      call_pinned(opened.handle().share(), &io_system::cached_file_size).value_or(0);
  std::string bytes =
      co_await propagate(read_start(opened, std::min<std::uint64_t>(expected, limit)));
  result<std::string> rest = co_await or_end(read_all(opened, limit - bytes.size()));
  if (!rest || bytes.empty()) co_return rest;
  bytes.append(*rest);
  co_return bytes;
}

task<result<>> write_file(std::string path, std::string contents) {
  file opened = co_await propagate(file::open(std::move(path), file_mode::overwrite));
  const result<> written = co_await or_end(opened.write_all(contents));
  // Closing a large file takes long, and must have ended before the caller goes on to run it.
  if (contents.size() > detail::largest_call_on_worker)
    co_await or_end(shield(on_pool(close_now, &opened)));
  co_return written;
}

}  // namespace forkline
