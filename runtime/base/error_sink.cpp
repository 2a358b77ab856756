#include <forkline/detail/base/error_sink.hpp>
#include <forkline/errors.hpp>

#include <cxxabi.h>

#include <array>
#include <climits>
#include <cstdio>
#include <string>
#include <string_view>
#include <typeinfo>
#include <utility>

#include "runtime/base/failure_trace.hpp"
#include "runtime/base/standard_descriptors.hpp"

namespace forkline::detail {
namespace {

using namespace std::string_view_literals;

/// stderr is unbuffered, so the line is put together here. A write of up to PIPE_BUF bytes also
/// stays in one piece among those of other processes. This must not allocate: the error may be
/// std::bad_alloc.
void print_line(std::string_view heading, std::string_view text,
                std::string_view more_lines) noexcept {
  std::array<char, PIPE_BUF> buffer;
  std::size_t size = 0;
  const auto flush = [&] { write_to_stderr({buffer.data(), std::exchange(size, 0)}); };
  const auto put = [&](char letter) {
    if (size == buffer.size()) flush();
    buffer[size++] = letter;
  };
  flockfile(stderr);
  for (const std::string_view part : {"forkline: "sv, heading, ": "sv, text}) {
    for (const char letter : part) put(letter == '\n' || letter == '\r' ? ' ' : letter);
  }
  put('\n');
  for (const char letter : more_lines) put(letter);
  flush();
  funlockfile(stderr);
}

void print(const char* heading, const std::exception_ptr& error) noexcept {
  const std::string trace = describe_trace(error);
  try {
    std::rethrow_exception(error);
  } catch (const std::exception& known) {
    print_line(heading, known.what(), trace);
  } catch (...) {
    print_line(heading, "an exception that is not a std::exception", trace);
  }
}

}  // namespace

std::exception_ptr current_failure() noexcept {
  // Asking the ABI for the type avoids rethrowing the exception just to test it.
  const std::type_info* type = abi::__cxa_current_exception_type();
  if (type != nullptr && *type == typeid(cancelled)) return nullptr;
  return std::current_exception();
}

bool is_usage_error(const std::exception_ptr& error) noexcept {
  try {
    std::rethrow_exception(error);
  } catch (const usage_error&) {
    return true;
  } catch (...) {
    return false;
  }
}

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
