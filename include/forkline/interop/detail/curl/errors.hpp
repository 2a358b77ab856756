// libcurl's two kinds of status code, as error codes.
#pragma once

#if !__has_include(<curl/curl.h>)
#error "forkline/interop/curl.hpp needs libcurl's headers (Debian: libcurl4-openssl-dev)"
#endif
#include <curl/curl.h>
#if LIBCURL_VERSION_NUM < 0x074400
#error "forkline/interop/curl.hpp needs libcurl 7.68 or newer"
#endif

#include <string>
#include <system_error>

namespace forkline::detail {

class curl_easy_category final : public std::error_category {
public:
  const char* name() const noexcept override { return "curl"; }
  std::string message(int code) const override {
    return curl_easy_strerror(static_cast<CURLcode>(code));
  }
  std::error_condition default_error_condition(int code) const noexcept override {
    if (code == CURLE_OPERATION_TIMEDOUT) return std::errc::timed_out;
    return {code, *this};
  }
};

class curl_multi_category final : public std::error_category {
public:
  const char* name() const noexcept override { return "curl multi"; }
  std::string message(int code) const override {
    return curl_multi_strerror(static_cast<CURLMcode>(code));
  }
};

[[nodiscard]] inline std::error_code curl_code(CURLcode code) noexcept {
  static const auto& category = *new curl_easy_category;  // Outlives every static object.
  return {code, category};
}

[[nodiscard]] inline std::error_code curl_code(CURLMcode code) noexcept {
  static const auto& category = *new curl_multi_category;  // Outlives every static object.
  return {code, category};
}

}  // namespace forkline::detail
