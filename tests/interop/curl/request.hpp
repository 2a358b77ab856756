// An easy handle with callbacks that tests can look into.
#pragma once

#include <forkline/interop/curl.hpp>

#include <cstddef>
#include <functional>
#include <string>
#include <string_view>

namespace forkline::testing {

class request {
public:
  explicit request(const std::string& url) {
    curl_easy_setopt(easy, CURLOPT_URL, url.c_str());
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, &write);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, this);
    curl_easy_setopt(easy, CURLOPT_READFUNCTION, &read);
    curl_easy_setopt(easy, CURLOPT_READDATA, this);
    curl_easy_setopt(easy, CURLOPT_DEBUGFUNCTION, &trace);
    curl_easy_setopt(easy, CURLOPT_DEBUGDATA, this);
    curl_easy_setopt(easy, CURLOPT_VERBOSE, 1L);
  }
  request(request&&) = delete;
  ~request() { curl_easy_cleanup(easy); }

  /// Makes this a PUT, which borrows `content`.
  void upload(std::string_view content) {
    unsent_ = content;
    curl_easy_setopt(easy, CURLOPT_UPLOAD, 1L);
    curl_easy_setopt(easy, CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(content.size()));
  }

  [[nodiscard]] long info(CURLINFO what) const {
    long value = -1;
    curl_easy_getinfo(easy, what, &value);
    return value;
  }

  CURL* const easy = curl_easy_init();
  std::string body;
  bool refuses_body = false;
  /// Called at each step that libcurl reports.
  std::function<void(curl_infotype)> on_step = [](curl_infotype) {};
  /// Asked before each piece of either body.
  std::function<bool()> should_pause = [] { return false; };

private:
  static std::size_t write(char* data, std::size_t, std::size_t size, void* erased) {
    auto& self = *static_cast<request*>(erased);
    if (self.should_pause()) return CURL_WRITEFUNC_PAUSE;
    if (self.refuses_body) return 0;
    self.body.append(data, size);
    return size;
  }

  static std::size_t read(char* into, std::size_t, std::size_t room, void* erased) {
    auto& self = *static_cast<request*>(erased);
    if (self.should_pause()) return CURL_READFUNC_PAUSE;
    const std::size_t size = self.unsent_.copy(into, room);
    self.unsent_.remove_prefix(size);
    return size;
  }

  static int trace(CURL*, curl_infotype kind, char*, std::size_t, void* erased) {
    static_cast<request*>(erased)->on_step(kind);
    return 0;
  }

  std::string_view unsent_;
};

}  // namespace forkline::testing
