// What the kernel alone costs: nanosleep(), and an echo server that is only an epoll loop.
#include <sys/utsname.h>
#include <unistd.h>

#include <array>
#include <thread>

#include "bench/bare/sockets.hpp"
#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

using namespace bench;

namespace {

void run_sleep(const arguments& given) {
  const timespec span{0, std::chrono::nanoseconds(tick).count()};
  delays all;
  for (number turn = 0; turn < given[0]; ++turn) {
    const auto due = clock::now() + tick;
    nanosleep(&span, nullptr);
    record_delay(all, due);
  }
  report_delays(std::move(all));
}

template <std::size_t Bytes>
void echo_all(int poller) {
  std::array<epoll_event, 256> events;
  std::array<char, Bytes> buffer;
  while (true) {
    const int count = epoll_wait(poller, events.data(), events.size(), -1);
    for (int index = 0; index < count; ++index) {
      const auto peer = static_cast<int>(events[index].data.u64);
      const ssize_t size = recv(peer, buffer.data(), buffer.size(), 0);
      if (size <= 0 || send(peer, buffer.data(), size, MSG_NOSIGNAL) != size) close(peer);
    }
  }
}

void accept_all(int listener, const std::vector<int>& pollers) {
  for (std::size_t turn = 0;; ++turn) {
    const int peer = checked(accept(listener, nullptr, nullptr), "accept");
    set_no_delay(peer);
    watch(pollers[turn % pollers.size()], peer, peer);
  }
}

template <std::size_t Bytes>
void run_serve(const arguments& given) {
  const int listener = checked(socket(AF_INET, SOCK_STREAM, 0), "socket");
  sockaddr_in address = loopback(0);
  socklen_t length = sizeof address;
  checked(bind(listener, reinterpret_cast<sockaddr*>(&address), length), "bind");
  checked(listen(listener, SOMAXCONN), "listen");
  checked(getsockname(listener, reinterpret_cast<sockaddr*>(&address), &length), "getsockname");

  std::vector<int> pollers(given.threads);
  for (int& poller : pollers) {
    poller = checked(epoll_create1(0), "epoll_create1");
    std::thread(echo_all<Bytes>, poller).detach();
  }
  std::thread(accept_all, listener, pollers).detach();
  serve_until_input_ends(ntohs(address.sin_port));
}

void run_version(const arguments&) {
  utsname system{};
  checked(uname(&system), "uname");
  report("version", std::string("Linux ") + system.release);
}

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {
                         {"version", run_version},
                         {"sleep", run_sleep},
                         {"serve", run_serve<buffer_bytes>},
                         {"serve-bulk", run_serve<bulk_bytes>},
                     });
}
