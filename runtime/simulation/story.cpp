#include "runtime/simulation/story.hpp"

#include <forkline/detail/await/primitive_wait.hpp>

#include "runtime/base/escape.hpp"

#include <algorithm>

namespace forkline::detail {

std::string sample_of(std::string_view bytes) {
  constexpr std::size_t longest = 40;
  const std::string_view start = bytes.substr(0, longest);
  const bool is_text = std::ranges::all_of(start, [](char letter) {
    return (letter >= ' ' && letter <= '~') || letter == '\n' || letter == '\r' || letter == '\t';
  });
  if (bytes.empty() || !is_text) return {};
  return quoted_text(start) + (bytes.size() > longest ? "..." : "");
}

bool is_users(const std::source_location& place) noexcept {
  // The compiler names all of the library's sources in the same way as this one.
  std::string_view root = __FILE__;
  root.remove_suffix(std::string_view("runtime/simulation/story.cpp").size());
  std::string_view file = place.file_name();
  if (place.line() == 0 || file.find("include/forkline/") != std::string_view::npos) return false;
  if (!file.starts_with(root)) return true;
  file.remove_prefix(root.size());
  return !file.starts_with("io/") && !file.starts_with("runtime/");
}

std::source_location users_await_of(const runnable& work) noexcept {
  const auto* const wait = dynamic_cast<const waiter*>(&work);
  const slot_base* link = wait != nullptr ? wait->awaited_by() : dynamic_cast<const slot_base*>(&work);
  for (; link != nullptr; link = link->site().outer) {
    if (is_users(link->site().place)) return link->site().place;
  }
  return {};
}

std::string short_place(const std::source_location& place) {
  const std::string_view file = place.file_name();
  return std::string(file.substr(file.rfind('/') + 1)) + ':' + std::to_string(place.line());
}

}  // namespace forkline::detail
