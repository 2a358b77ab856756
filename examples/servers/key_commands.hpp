// The Redis commands on keys. Each takes the words after its name, and returns the reply.
#pragma once

#include <forkline/forkline.hpp>

#include "resp.hpp"
#include "service.hpp"
#include "store.hpp"

#include <strings.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

namespace servers {

using arguments = std::span<const std::string_view>;

inline bool is(std::string_view word, std::string_view name) {
  return word.size() == name.size() && strncasecmp(word.data(), name.data(), name.size()) == 0;
}

inline std::string wrong_count(const std::string& name) {
  return resp::error("ERR wrong number of arguments for '" + name + "' command");
}

inline std::string failure(std::error_code error) {
  if (error == forkline::errc::full) return resp::error("OOM the store is full");
  return resp::error(error == forkline::errc::too_large
                         ? "ERR increment or decrement would overflow"
                         : "ERR value is not an integer or out of range");
}

/// Redis takes only the spelling that it would write itself, so "007" and "-0" are not integers.
inline forkline::result<std::int64_t> parse_integer(std::string_view text) {
  const auto value = parse_number<std::int64_t>(text);
  if (!value || std::to_string(*value) != text) return std::errc::invalid_argument;
  return *value;
}

/// Redis keeps an expiry as 64 bits of milliseconds since 1970, and refuses one that does not fit.
inline std::optional<forkline::time_point> expiry_after(std::int64_t count,
                                                        std::chrono::milliseconds unit) {
  using std::chrono::milliseconds;
  const auto today = std::chrono::system_clock::now().time_since_epoch();
  const milliseconds longest = milliseconds::max() - std::chrono::ceil<milliseconds>(today);
  if (count <= 0 || count > longest / unit) return std::nullopt;
  return forkline::now() + forkline::duration(count * unit);
}

inline std::string get(store& data, arguments args) {
  if (args.size() != 1) return wrong_count("get");
  const auto value = data.get(std::string(args[0]));
  return value ? resp::bulk(*value) : std::string(resp::null);
}

inline std::string set(store& data, arguments args) {
  if (args.size() < 2) return wrong_count("set");
  store::entry next{std::string(args[1])};
  if (args.size() != 2) {
    if (args.size() != 4 || !(is(args[2], "EX") || is(args[2], "PX"))) {
      return resp::error("ERR syntax error");
    }
    const auto count = parse_integer(args[3]);
    if (!count) return failure(count.error());
    const auto expiry =
        expiry_after(*count, std::chrono::milliseconds(is(args[2], "EX") ? 1000 : 1));
    if (!expiry) return resp::error("ERR invalid expire time in 'set' command");
    next.expiry = *expiry;
  }
  const auto stored =
      data.update(std::string(args[0]), [&](const store::entry*) { return std::move(next); });
  return stored ? resp::status("OK") : failure(stored.error());
}

inline std::string increment(store& data, arguments args) {
  if (args.size() != 1) return wrong_count("incr");
  std::int64_t count = 1;
  const auto add_one = [&](const store::entry* old) -> forkline::result<store::entry> {
    if (old == nullptr) return store::entry{"1"};
    const auto value = parse_integer(old->value);
    if (!value) return value.error();
    if (*value == std::numeric_limits<std::int64_t>::max()) return forkline::errc::too_large;
    count = *value + 1;
    return store::entry{std::to_string(count), old->expiry};
  };
  const auto stored = data.update(std::string(args[0]), add_one);
  return stored ? resp::integer(count) : failure(stored.error());
}

inline std::string erase(store& data, arguments args) {
  if (args.empty()) return wrong_count("del");
  const auto existed = [&](std::string_view key) { return data.erase(std::string(key)); };
  return resp::integer(std::ranges::count_if(args, existed));
}

}  // namespace servers
