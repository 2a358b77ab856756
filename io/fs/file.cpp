#include "io/backend/kernel.hpp"
#include "io/core/descriptor.hpp"

#include <forkline/io/file.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/run_blocking.hpp>

#include <fcntl.h>

namespace forkline {
namespace {

using detail::descriptor_ref;
using detail::io_action;
using detail::io_system;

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

result<file> open_file(io_system* system, const std::string& path, int flags,
                       unsigned permissions) {
  // With O_NONBLOCK, a FIFO or a terminal cannot hold this thread for ever.
  return detail::make_io_object<file>(
      system->open_file(path.c_str(), flags | O_NONBLOCK | O_NOCTTY, permissions));
}

result<std::uint64_t> measure(const descriptor_ref& target) {
  return call_pinned(target, &io_system::file_size);
}

result<> truncate_to(const descriptor_ref& target, std::uint64_t size) {
  return call_pinned(target, &io_system::resize_file, detail::to_offset(size));
}

/// Wraps run_blocking() in a task, because the public header can name that type cheaply.
template <class T, class... P, class... A>
task<T> on_pool(T (*call)(P...), A... arguments) {
  detail::require_real_io();
  co_return co_await run_blocking(call, std::move(arguments)...);
}

}  // namespace

task<result<file>> file::open(std::string path, file_mode mode, unsigned permissions) {
  if (path.find('\0') != std::string::npos) co_return detail::errno_code(EINVAL);
  co_return co_await on_pool(open_file, &detail::current_io_system(), std::move(path),
                             flags_of(mode), permissions);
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
  result<file> opened = co_await file::open(std::move(path));
  if (!opened) co_return opened.error();
  co_return co_await read_all(*opened, limit);
}

task<result<>> write_file(std::string path, std::string contents) {
  result<file> opened = co_await file::open(std::move(path), file_mode::overwrite);
  if (!opened) co_return opened.error();
  co_return co_await opened->write_all(contents);
}

}  // namespace forkline
