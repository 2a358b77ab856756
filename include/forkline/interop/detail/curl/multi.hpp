// A multi handle, with the sockets and the timer that libcurl asks to have watched.
//
// The sockets are in a level-triggered epoll set, and the runtime watches only that set. An
// async_fd for each socket would need a task and a duplicate descriptor for each, and a duplicate
// keeps open a connection that libcurl has closed.
#pragma once

#include <forkline/duration.hpp>
#include <forkline/interop/detail/curl/errors.hpp>
#include <forkline/io/detail/core/handle.hpp>

#include <sys/epoll.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <system_error>
#include <utility>

namespace forkline::detail {

/// One thread at a time may use it.
class curl_multi {
public:
  /// How many sockets, or requests, are served before other tasks get a chance to run.
  static constexpr int batch_size = 64;

  explicit curl_multi(const std::function<void(CURLM*)>& configure) : handle_(make_handle()) {
    if (configure) configure(get());
    curl_multi_setopt(get(), CURLMOPT_SOCKETFUNCTION, &on_socket);
    curl_multi_setopt(get(), CURLMOPT_SOCKETDATA, this);
    curl_multi_setopt(get(), CURLMOPT_TIMERFUNCTION, &on_timer);
    curl_multi_setopt(get(), CURLMOPT_TIMERDATA, this);
    epoll_fd_ = ::epoll_create1(EPOLL_CLOEXEC);
    if (epoll_fd_ < 0) throw std::system_error(errno_code(errno), "curl_client: epoll_create1");
  }
  curl_multi(curl_multi&&) = delete;
  ~curl_multi() {
    handle_.reset();  // This may still call on_socket().
    ::close(epoll_fd_);
  }

  [[nodiscard]] CURLM* get() const noexcept { return handle_.get(); }
  /// advance() has work when this descriptor is readable, and when due() has come.
  [[nodiscard]] int epoll_fd() const noexcept { return epoll_fd_; }
  [[nodiscard]] time_point due() const noexcept { return due_; }

  [[nodiscard]] CURLMcode add(CURL* easy) const noexcept {
    const CURLMcode status = curl_multi_add_handle(get(), easy);
    if (status != CURLM_OK) return status;  // Another client may be using the handle.
    // Otherwise libcurl swaps the whole process's signal handlers, which is unsafe with threads.
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
#if LIBCURL_VERSION_NUM >= 0x075700
    // Otherwise, ending a transfer that is resolving a name blocks until getaddrinfo() returns.
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);
#endif
    return CURLM_OK;
  }

  /// Lets libcurl do what it can without waiting. After an error, no transfer can be relied on.
  [[nodiscard]] std::error_code advance() noexcept {
    std::array<epoll_event, batch_size> events;
    const int count = ::epoll_wait(epoll_fd_, events.data(), batch_size, 0);
    for (int index = 0; index < count; ++index) {
      const epoll_event& event = events[static_cast<std::size_t>(index)];
      // An earlier action may have closed this socket and reused its number. So an error is passed
      // on as readiness, which is harmless if it is stale. libcurl's next call finds the cause.
      const bool can_read = (event.events & (EPOLLIN | EPOLLERR | EPOLLHUP)) != 0;
      const bool can_write = (event.events & (EPOLLOUT | EPOLLERR | EPOLLHUP)) != 0;
      act(event.data.fd, (can_read ? CURL_CSELECT_IN : 0) | (can_write ? CURL_CSELECT_OUT : 0));
    }
    if (due_ <= now()) {
      due_ = time_point::max();
      act(CURL_SOCKET_TIMEOUT, 0);
    }
    return std::exchange(failure_, {});
  }

private:
  struct cleanup {
    void operator()(CURLM* handle) const noexcept { curl_multi_cleanup(handle); }
  };

  static CURLM* make_handle() {
    // This is never undone, because an abandoned name lookup may outlive every client.
    static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
    if (started != CURLE_OK) throw std::system_error(curl_code(started), "curl_global_init");
    CURLM* const handle = curl_multi_init();
    if (handle == nullptr) throw std::system_error(curl_code(CURLE_FAILED_INIT), "curl_multi_init");
    return handle;
  }

  void act(curl_socket_t socket, int ready) noexcept {
    int running = 0;
    const CURLMcode status = curl_multi_socket_action(get(), socket, ready, &running);
    if (status != CURLM_OK) failure_ = curl_code(status);
  }

  void watch(curl_socket_t socket, int wanted) noexcept {
    epoll_event event{.events = 0, .data = {.fd = socket}};
    if (wanted == CURL_POLL_IN || wanted == CURL_POLL_INOUT) event.events |= EPOLLIN;
    if (wanted == CURL_POLL_OUT || wanted == CURL_POLL_INOUT) event.events |= EPOLLOUT;
    if (event.events == 0) {
      ::epoll_ctl(epoll_fd_, EPOLL_CTL_DEL, socket, nullptr);  // It fails if the socket is closed.
    } else if (::epoll_ctl(epoll_fd_, EPOLL_CTL_ADD, socket, &event) != 0 &&
               (errno != EEXIST || ::epoll_ctl(epoll_fd_, EPOLL_CTL_MOD, socket, &event) != 0)) {
      failure_ = errno_code(errno);
    }
  }

  static int on_socket(CURL*, curl_socket_t socket, int wanted, void* self, void*) noexcept {
    static_cast<curl_multi*>(self)->watch(socket, wanted);
    return 0;
  }

  static int on_timer(CURLM*, long delay_ms, void* self) noexcept {
    static_cast<curl_multi*>(self)->due_ =
        delay_ms < 0 ? time_point::max() : now() + std::chrono::milliseconds(delay_ms);
    return 0;
  }

  int epoll_fd_ = -1;
  time_point due_ = time_point::max();
  std::error_code failure_;
  std::unique_ptr<CURLM, cleanup> handle_;
};

}  // namespace forkline::detail
