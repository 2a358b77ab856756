// The errors of the PostgreSQL bridge. Programs include <forkline/interop/postgres.hpp>.
#pragma once

#include <forkline/interop/detail/postgres/libpq.hpp>
#include <forkline/result.hpp>

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <system_error>
#include <type_traits>
#include <utility>

namespace forkline {

enum class postgres_errc {
  connect_failed = 1,  ///< No server was reached, or it refused the connection.
  statement_failed,    ///< The server reported an error. The connection is still open.
  connection_lost,     ///< The statement may or may not have committed.
  cancel_unanswered,   ///< The connection was closed, and the statement may yet commit.
};

}  // namespace forkline

template <>
struct std::is_error_code_enum<forkline::postgres_errc> : std::true_type {};

namespace forkline {
namespace detail::postgres {

class error_category final : public std::error_category {
public:
  const char* name() const noexcept override { return "forkline.postgres"; }
  std::string message(int code) const override {
    switch (static_cast<postgres_errc>(code)) {
      case postgres_errc::connect_failed:
        return "could not connect to the server";
      case postgres_errc::statement_failed:
        return "the statement failed";
      case postgres_errc::connection_lost:
        return "the connection to the server was lost";
      case postgres_errc::cancel_unanswered:
        return "the server did not answer a cancel request in time: the statement may yet commit";
    }
    return "unknown error";
  }
};

// Unlike a local static, this outlives a runtime that is a global.
inline const error_category errors;

/// Returns "" if `report` is null, or is not the server's.
inline std::string_view sqlstate_of(const PGresult* report) noexcept {
  const char* state = PQresultErrorField(report, PG_DIAG_SQLSTATE);
  return state != nullptr ? state : "";
}

}  // namespace detail::postgres

[[nodiscard]] inline std::error_code make_error_code(postgres_errc code) noexcept {
  return {static_cast<int>(code), detail::postgres::errors};
}

/// An error from the server, from libpq, or from forkline, such as that of a timeout or a pool.
class postgres_error {
public:
  postgres_error(std::error_code code) : code_(code), message_(code.message()) {}
  postgres_error(std::error_code code, std::string message, postgres_rows report = nullptr,
                 std::optional<std::size_t> statement = std::nullopt)
      : code_(code),
        message_(std::move(message)),
        report_(std::move(report)),
        statement_(statement) {
    while (message_.ends_with('\n')) message_.pop_back();
  }

  [[nodiscard]] std::error_code code() const noexcept { return code_; }
  /// Returns the text as libpq words it, with the server's message, detail and hint.
  [[nodiscard]] const std::string& message() const noexcept { return message_; }
  /// Returns the server's five-character code, such as "23505", or "" if it sent none.
  [[nodiscard]] std::string_view sqlstate() const noexcept {
    return detail::postgres::sqlstate_of(report_.get());
  }
  /// Returns the index in its pipeline of the statement at fault. It is empty if no one statement
  /// is, as when the commit at the end fails.
  [[nodiscard]] std::optional<std::size_t> statement() const noexcept { return statement_; }
  /// Returns the server's report, for PQresultErrorField(), or null.
  [[nodiscard]] const PGresult* native_handle() const noexcept { return report_.get(); }

  /// Compares code() with a code or a condition.
  template <class Code>
    requires std::is_error_code_enum_v<Code> || std::is_error_condition_enum_v<Code>
  friend bool operator==(const postgres_error& error, Code code) noexcept {
    return error.code_ == code;
  }

private:
  std::error_code code_;
  std::string message_;
  std::shared_ptr<const PGresult> report_;
  std::optional<std::size_t> statement_;
};

template <class T = void>
using postgres_result = result<T, postgres_error>;

}  // namespace forkline
