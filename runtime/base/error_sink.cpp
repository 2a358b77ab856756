#include <forkline/detail/base/error_sink.hpp>

#include <cstdio>
#include <string_view>

namespace forkline::detail {
namespace {

void print_line(const char* heading, std::string_view text) noexcept {
  flockfile(stderr);
  std::fprintf(stderr, "forkline: %s: ", heading);
  for (const char letter : text)
    std::fputc(letter == '\n' || letter == '\r' ? ' ' : letter, stderr);
  std::fputc('\n', stderr);
  funlockfile(stderr);
}

void print(const char* heading, const std::exception_ptr& error) noexcept {
  try {
    std::rethrow_exception(error);
  } catch (const std::exception& known) {
    print_line(heading, known.what());
  } catch (...) {
    print_line(heading, "an exception that is not a std::exception");
  }
}

}  // namespace

void report_error(const error_sink& sink, std::exception_ptr error) noexcept {
  if (sink && *sink) {
    try {
      (*sink)(error);
      return;
    } catch (...) {
      if (std::current_exception() != error) print("on_error threw", std::current_exception());
    }
  }
  print("unobserved error", error);
}

}  // namespace forkline::detail
