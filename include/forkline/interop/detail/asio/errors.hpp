// How Asio's errors and forkline's meet.
#pragma once

#include <forkline/detail/await/executor.hpp>
#include <forkline/detail/await/worker_core.hpp>
#include <forkline/errors.hpp>
#include <forkline/interop/detail/asio/flavour.hpp>

#include <concepts>
#include <exception>
#include <system_error>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

inline bool is_aborted(const asio_error& error) noexcept {
  return error == net::error::operation_aborted;
}

/// This is how a cancelled asio::awaitable ends.
inline bool is_aborted(const std::exception_ptr& error) noexcept {
  try {
    std::rethrow_exception(error);
  } catch (const asio_exception& known) {
    return is_aborted(known.code());
  } catch (...) {
    return false;
  }
}

/// An errno gets Asio's category, so that it equals the constants in asio::error.
inline asio_error to_asio_error(const std::error_code& error) noexcept {
  if (error.category() == std::system_category() || error.category() == std::generic_category()) {
    return {error.value(), net::error::get_system_category()};
  }
  if (error == std::error_code(asio_error(net::error::eof))) return net::error::eof;
  return error;
}

/// For a handler that cannot take an exception. One that has no code goes to `on_error`.
inline asio_error to_asio_error(const std::exception_ptr& error) noexcept {
  try {
    std::rethrow_exception(error);
  } catch (const asio_exception& known) {
    return known.code();
  } catch (const rejected_execution&) {
    return net::error::shut_down;
  } catch (...) {
    report_error(*this_worker().current, error);
    return to_asio_error(std::make_error_code(std::errc::io_error));
  }
}

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR

// Boost has no `==` between a std::error_code, which a `result` holds, and its own enumerations. An
// operator is reliably found only in the namespace of an operand.
#if !FORKLINE_ASIO_STANDALONE
namespace forkline::detail::boost_comparison {
template <std::same_as<std::error_code> Code, class Enum>
  requires boost::system::is_error_code_enum<Enum>::value
bool operator==(const Code& error, Enum expected) noexcept {
  return error == std::error_code(boost::system::error_code(expected));
}
}  // namespace forkline::detail::boost_comparison

// NOLINTBEGIN(misc-unused-using-decls): argument-dependent lookup uses them.
// clang-format off
namespace boost::asio::error { using forkline::detail::boost_comparison::operator==; }
namespace boost::asio::experimental::error { using forkline::detail::boost_comparison::operator==; }
namespace boost::asio::ssl::error { using forkline::detail::boost_comparison::operator==; }
namespace boost::beast { using forkline::detail::boost_comparison::operator==; }
namespace boost::beast::http { using forkline::detail::boost_comparison::operator==; }
namespace boost::beast::websocket { using forkline::detail::boost_comparison::operator==; }
// clang-format on
// NOLINTEND(misc-unused-using-decls)
#endif
