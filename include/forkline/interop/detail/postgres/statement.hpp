// A statement and its parameters. Programs include <forkline/interop/postgres.hpp>.
#pragma once

#include <forkline/interop/detail/postgres/error.hpp>

#include <array>
#include <charconv>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <system_error>
#include <type_traits>
#include <utility>
#include <vector>

namespace forkline {
namespace detail::postgres {

/// A character is left out, because it could be meant as text or as a number.
template <class T>
concept number = !std::same_as<T, char> && !std::same_as<T, bool> && std::is_arithmetic_v<T> &&
                 requires(char* out, T value) { std::to_chars(out, out, value); };

}  // namespace detail::postgres

/// Owns the value of one `$n`. The server infers the type of any but bytes from the statement.
class postgres_parameter {
public:
  /// NULL.
  postgres_parameter(std::nullopt_t) noexcept {}
  /// Text. A null pointer is NULL.
  postgres_parameter(std::string text) noexcept : value_(std::move(text)), kind_(kind::text) {}
  postgres_parameter(std::string_view text) : postgres_parameter(std::string(text)) {}
  postgres_parameter(const char* text)
      : value_(text != nullptr ? text : ""), kind_(text != nullptr ? kind::text : kind::null) {}
  /// A `bytea`, which may hold any byte.
  postgres_parameter(std::span<const std::byte> bytes)
      : value_(reinterpret_cast<const char*>(bytes.data()), bytes.size()), kind_(kind::bytes) {}

  template <std::same_as<bool> T>
  postgres_parameter(T value) : postgres_parameter(value ? "true" : "false") {}
  template <detail::postgres::number T>
  postgres_parameter(T value) : kind_(kind::text) {
    std::array<char, 64> digits{};  // Enough for 128 bits, as an integer or in floating point.
    value_.assign(digits.data(),
                  std::to_chars(digits.data(), digits.data() + digits.size(), value).ptr);
  }
  /// NULL, or the value.
  template <class T>
    requires std::constructible_from<postgres_parameter, T>
  postgres_parameter(std::optional<T> value) {
    if (value) *this = postgres_parameter(*std::move(value));
  }

private:
  friend class postgres_statement;
  enum class kind : std::uint8_t { null, text, bytes };

  std::string value_;
  kind kind_ = kind::null;
};

/// Owns one SQL statement, and the parameters that it refers to as `$1`, `$2` and so on.
class postgres_statement {
public:
  template <class... P>
    requires(std::constructible_from<postgres_parameter, P> && ...)
  explicit postgres_statement(std::string sql, P&&... parameters) : sql_(std::move(sql)) {
    parameters_.reserve(sizeof...(P));
    (parameters_.emplace_back(std::forward<P>(parameters)), ...);
  }
  postgres_statement(std::string sql, std::vector<postgres_parameter> parameters) noexcept
      : sql_(std::move(sql)), parameters_(std::move(parameters)) {}

  // The rest is for forkline; not for users.

  /// Returns about how many bytes it takes to send this.
  [[nodiscard]] std::size_t size_bytes() const noexcept {
    constexpr std::size_t framing_bytes = 40;
    constexpr std::size_t parameter_framing_bytes = 10;
    std::size_t size = framing_bytes + sql_.size();
    for (const postgres_parameter& each : parameters_) {
      size += parameter_framing_bytes + each.value_.size();
    }
    return size;
  }

  /// Fails if libpq would cut this short, or the protocol cannot carry it.
  postgres_result<> validate(std::size_t index) const {
    constexpr std::size_t max_parameters = 65535;            // The protocol counts them in 16 bits.
    constexpr std::size_t max_bytes = std::size_t{1} << 30;  // The server hangs up on more.
    const auto refusal = [index](std::error_code code, std::string message) {
      return postgres_error(code, std::move(message), nullptr, index);
    };
    const std::error_code invalid = std::make_error_code(std::errc::invalid_argument);
    if (parameters_.size() > max_parameters) {
      return refusal(errc::too_large, "a statement may have at most 65535 parameters");
    }
    if (size_bytes() >= max_bytes) {
      return refusal(errc::too_large, "a statement and its parameters must be smaller than 1 GiB");
    }
    if (sql_.find('\0') != std::string::npos) return refusal(invalid, "the SQL holds a NUL byte");
    for (std::size_t i = 0; i < parameters_.size(); ++i) {
      const postgres_parameter& each = parameters_[i];
      if (each.kind_ == kind::text && each.value_.find('\0') != std::string::npos) {
        return refusal(invalid, "parameter $" + std::to_string(i + 1) +
                                    " holds a NUL byte, which text cannot: pass it as bytes");
      }
    }
    return {};
  }

  /// Copies this into libpq's output buffer. Returns false if libpq fails.
  [[nodiscard]] bool send(PGconn* connection) const {
    constexpr Oid bytea = 17;
    const std::size_t count = parameters_.size();
    std::vector<const char*> values(count);
    std::vector<Oid> types(count);
    std::vector<int> lengths(count);
    std::vector<int> formats(count);
    for (std::size_t i = 0; i < count; ++i) {
      const postgres_parameter& each = parameters_[i];
      if (each.kind_ != kind::null) values[i] = each.value_.c_str();
      if (each.kind_ != kind::bytes) continue;
      types[i] = bytea;
      lengths[i] = static_cast<int>(each.value_.size());
      formats[i] = 1;
    }
    return PQsendQueryParams(connection, sql_.c_str(), static_cast<int>(count), types.data(),
                             values.data(), lengths.data(), formats.data(), 0) == 1;
  }

private:
  using kind = postgres_parameter::kind;

  std::string sql_;
  std::vector<postgres_parameter> parameters_;
};

}  // namespace forkline
