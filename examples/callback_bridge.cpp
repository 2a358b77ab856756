// Awaiting a C library that reports through a callback, on a thread of its own. The library here is
// the C library's POSIX AIO. It reads into a local buffer, which is safe even after a timeout.
#include <forkline/forkline.hpp>
#include <forkline/interop/callback.hpp>

#include <aio.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <iostream>
#include <span>
#include <string_view>
#include <system_error>

using namespace std::chrono_literals;

namespace {

forkline::task<forkline::result<std::size_t>> read_with_aio(int fd, std::span<char> into) {
  aiocb request{};
  request.aio_fildes = fd;
  request.aio_buf = into.data();
  request.aio_nbytes = into.size();
  request.aio_sigevent.sigev_notify = SIGEV_THREAD;
  request.aio_sigevent.sigev_notify_function = [](sigval done) {
    forkline::completer<>::adopt(done.sival_ptr).set_value();
  };

  co_await forkline::await_callback([&](forkline::completer<> done) {
    void* const released = done.release();
    request.aio_sigevent.sigev_value.sival_ptr = released;
    if (aio_read(&request) != 0) {
      const std::system_error refused(errno, std::system_category(), "aio_read");
      forkline::completer<>::adopt(released).set_exception(std::make_exception_ptr(refused));
    }
    // The callback comes whether or not this succeeds. It fails for a read that has begun.
    return [&] { aio_cancel(fd, &request); };
  });

  const int error = aio_error(&request);
  if (error == ECANCELED) throw forkline::cancelled();
  if (error != 0) co_return std::error_code(error, std::system_category());
  co_return static_cast<std::size_t>(aio_return(&request));
}

forkline::task<> read_and_print(std::string_view who, int fd, forkline::duration limit) {
  std::array<char, 64> buffer{};
  const auto size = co_await forkline::timeout(limit, read_with_aio(fd, buffer));
  if (size) {
    std::cout << who << " read: " << std::string_view(buffer.data(), *size) << '\n';
  } else {
    std::cout << who << " failed: " << size.error().message() << '\n';
  }
}

// The library serves the reads of one descriptor in turn, so this one can still be cancelled.
forkline::task<> give_up_then_write(int from, int to) {
  co_await read_and_print("the second", from, 20ms);
  auto writer = forkline::pipe_writer::adopt(to).value();
  (co_await writer.write_all("hello")).value();
}

}  // namespace

int main() {
  std::array<int, 2> ends{};
  if (pipe(ends.data()) != 0) return 1;
  // With one worker, the first branch starts first.
  forkline::runtime({.workers = 1})
      .block_on(forkline::when_all(read_and_print("the first", ends[0], 1min),
                                   give_up_then_write(ends[0], ends[1])));
}
