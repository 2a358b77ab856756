#include "tests/io/support.hpp"

#include "io/backend/kernel.hpp"
#include "io/core/path_system.hpp"
#include "io/net/socket.hpp"

#include <forkline/config.hpp>
#include <forkline/simulate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/spawn.hpp>

#include <linux/io_uring.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <string_view>

namespace forkline::testing {
namespace {

constexpr std::uint64_t simulated_seeds = scaled(60);

/// Connects without an await. Loopback answers within the call, in a simulation too.
tcp_stream connect_at_once(const tcp_listener& listener) {
  if (!is_in_simulation()) return tcp_stream::adopt(connect_directly(listener)).value();
  detail::io_handle socket = detail::open_socket(AF_INET, SOCK_STREAM).value();
  const address peer = listener.local_address();
  REQUIRE(detail::current_io_system().perform(
              socket.fd(), detail::descriptor_kind::socket,
              {.action = detail::io_action::connect, .data = peer.data(), .size = peer.size()}) ==
          0);
  return detail::make_io_object<tcp_stream>(std::move(socket)).value();
}

tcp_stream accept_at_once(const tcp_listener& listener) {
  detail::io_system& system = detail::current_io_system();
  const auto kind =
      system.is_simulated() ? detail::descriptor_kind::socket : detail::descriptor_kind::tcp;
  std::int64_t fd = -1;
  block_until([&] {
    fd = system.perform(listener.native_handle(), kind, {.action = detail::io_action::accept});
    return fd >= 0;
  });
  return detail::make_io_object<tcp_stream>(
             detail::io_handle::own(system, static_cast<int>(fd), kind))
      .value();
}

int checked(int returned) {
  if (returned < 0) throw std::system_error(errno, std::system_category());
  return returned;
}

/// Meson reports a program that exits with 77 as skipped.
[[maybe_unused]] const bool can_run = [] {
  // NOLINTBEGIN(concurrency-mt-unsafe): before main().
  const char* const backend = std::getenv("FORKLINE_BACKEND");
  if (backend != nullptr && std::string_view(backend) == "io_uring" && !machine_has_io_uring()) {
    std::puts("skipped: this machine or this build has no io_uring");
    std::exit(77);
  }
  // NOLINTEND(concurrency-mt-unsafe)
  return true;
}();

}  // namespace

bool tests_simulation() { return secure_getenv("FORKLINE_TEST_SIMULATED") != nullptr; }

bool is_in_simulation() { return detail::current_io_system().is_simulated(); }

void hold_contract(task<> (*body)()) {
  if (!tests_simulation()) return on_each_size(body);
  for (std::uint64_t seed = 0; seed < simulated_seeds; ++seed) {
    CAPTURE(seed);
    simulate(seed, body);
  }
}

void hold_contract_on_one_worker(task<> (*body)()) {
  tests_simulation() ? hold_contract(body) : on_one_worker(body);
}

bool machine_has_io_uring() {
  io_uring_params parameters{};
  // This uses a thread of its own, because closing a ring may interrupt the thread that made it.
  std::thread([&] {
    const long ring = ::syscall(SYS_io_uring_setup, 1, &parameters);
    if (ring >= 0) ::close(static_cast<int>(ring));
  }).join();
  return FORKLINE_HAS_IO_URING != 0 && (parameters.features & IORING_FEAT_EXT_ARG) != 0;
}

bool machine_has_ipv6() { return tcp_listener::bind("[::1]:0").has_value(); }

std::string pattern(std::size_t size) {
  std::string bytes;
  for (std::size_t number = 0; bytes.size() < size; ++number) bytes += std::to_string(number);
  bytes.resize(size);
  return bytes;
}

tcp_listener listen_on_loopback() { return tcp_listener::bind("127.0.0.1:0").value(); }

int connect_directly(const tcp_listener& listener) {
  const address peer = listener.local_address();
  const int fd = checked(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  checked(::connect(fd, peer.data(), peer.size()));
  return fd;
}

silent_listener::silent_listener()
    : listener(tcp_listener::bind("127.0.0.1:0", {.backlog = 0}).value()),
      filler(connect_at_once(listener)) {}

refusing_port::refusing_port() : socket_(detail::open_socket(AF_INET, SOCK_STREAM).value()) {
  const address any_port = address::parse("127.0.0.1:0").value();
  detail::current_io_system().bind(socket_.fd(), {any_port.data(), any_port.size()}).value();
}

address refusing_port::local_address() const {
  return address_of(socket_, detail::socket_end::local).value();
}

scratch_directory::scratch_directory() : is_simulated_(is_in_simulation()) {
  if (!is_simulated_) {
    path_ = std::filesystem::temp_directory_path() / "forkline-XXXXXX";
    checked(::mkdtemp(path_.data()) != nullptr ? 0 : -1);
    return;
  }
  detail::path_system& paths = detail::current_io_system().paths();
  path_ = "/tmp/forkline-";
  while (paths.status(path_, detail::final_link::describe)) path_ += 'x';
  paths.make_directory(path_, 0700).value();
}

scratch_directory::~scratch_directory() {
  if (!is_simulated_) std::filesystem::remove_all(path_);
}

connection::connection() {
  const tcp_listener listener = listen_on_loopback();
  near = connect_at_once(listener);
  near.set_no_delay(true).value();
  far = accept_at_once(listener);
}

void connection::shrink_buffers() {
  for (tcp_stream* end : {&near, &far}) {
    end->set_send_buffer_size(64 * 1024).value();
    end->set_receive_buffer_size(128 * 1024).value();
  }
}

std::string error_text(std::error_code error) { return "error: " + error.message(); }

task<std::string> read_some(tcp_stream& from) {
  std::array<char, 256> buffer{};
  const auto size = co_await from.read(buffer);
  co_return size ? std::string(buffer.data(), *size) : error_text(size.error());
}

task<std::string> read_to_end(tcp_stream& from) {
  std::string all;
  std::string buffer(16 * 1024, '\0');
  while (true) {
    const auto size = co_await from.read(buffer);
    if (size.value() == 0) co_return all;
    all.append(buffer, 0, *size);
  }
}

task<> send_text(tcp_stream& to, std::string text) {
  const auto sent = co_await to.write_all(text);
  sent.value();
}

task<> send_and_finish(tcp_stream& to, std::string text) {
  co_await send_text(to, std::move(text));
  to.shutdown_write().value();
}

task<> echo(tcp_stream& peer) {
  std::array<char, 4096> buffer{};
  while (true) {
    const auto size = co_await peer.read(buffer);
    if (size.value() == 0) break;
    const auto sent = co_await peer.write_all({buffer.data(), *size});
    sent.value();
  }
  peer.shutdown_write().value();
}

task<> settle() {
  co_await yield();
  // A timer fires only after the driver has been polled.
  co_await sleep_for(std::chrono::milliseconds(1));
}

}  // namespace forkline::testing
