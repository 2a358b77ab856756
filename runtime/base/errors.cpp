#include <forkline/errors.hpp>

#include <cstdio>
#include <cstdlib>
#include <string>

#include "runtime/base/immortal.hpp"

namespace forkline {
namespace {

class errc_category final : public std::error_category {
public:
  const char* name() const noexcept override { return "forkline"; }

  std::string message(int code) const override {
    switch (static_cast<errc>(code)) {
      case errc::timed_out:
        return "timed out";
      case errc::closed:
        return "closed";
      case errc::full:
        return "full";
      case errc::empty:
        return "empty";
      case errc::end_of_stream:
        return "end of stream";
      case errc::too_large:
        return "too large";
    }
    return "unknown forkline error " + std::to_string(code);
  }

  std::error_condition default_error_condition(int code) const noexcept override {
    if (static_cast<errc>(code) == errc::timed_out) return std::errc::timed_out;
    return {code, *this};
  }
};

constinit detail::immortal<errc_category> own_errors(std::in_place);

}  // namespace

std::error_code make_error_code(errc code) noexcept {
  return {static_cast<int>(code), own_errors.value};
}

namespace detail {

void abort_with(std::string_view message) noexcept {
  std::fprintf(stderr, "forkline: %.*s\n", static_cast<int>(message.size()), message.data());
  std::fflush(stderr);
  std::abort();
}

void throw_usage_error(const char* message) { throw usage_error(message); }

}  // namespace detail
}  // namespace forkline
