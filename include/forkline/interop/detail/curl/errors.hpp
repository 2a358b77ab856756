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

// Unlike local statics, these outlive a client or runtime that is a global.
inline const curl_easy_category curl_easy_errors;
inline const curl_multi_category curl_multi_errors;

[[nodiscard]] inline std::error_code curl_code(CURLcode code) noexcept {
  return {code, curl_easy_errors};
}

[[nodiscard]] inline std::error_code curl_code(CURLMcode code) noexcept {
  return {code, curl_multi_errors};
}

}  // namespace forkline::detail
