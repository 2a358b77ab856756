// Chooses between Boost.Asio and stand-alone Asio, by the rule in docs/asio.md, and includes the
// parts that the bridge uses. `detail::net` is the chosen namespace.
//
// The bridge lives in an inline namespace that is named after the choice, so the files of one
// program may choose differently.
#pragma once

#include <utility>

#if defined(FORKLINE_ASIO_STANDALONE)
#elif defined(BOOST_ASIO_DETAIL_CONFIG_HPP) && defined(ASIO_DETAIL_CONFIG_HPP)
#error "forkline: this file uses both kinds of Asio. Define FORKLINE_ASIO_STANDALONE as 1 or 0"
#elif defined(BOOST_ASIO_DETAIL_CONFIG_HPP)
#define FORKLINE_ASIO_STANDALONE 0
#elif defined(ASIO_DETAIL_CONFIG_HPP) || defined(ASIO_STANDALONE) || \
    !__has_include(<boost/asio/cancellation_signal.hpp>)
#define FORKLINE_ASIO_STANDALONE 1
#else
#define FORKLINE_ASIO_STANDALONE 0
#endif

#if FORKLINE_ASIO_STANDALONE && __has_include(<asio/cancellation_signal.hpp>)
#include <asio/any_io_executor.hpp>
#include <asio/associated_cancellation_slot.hpp>
#include <asio/buffer.hpp>
#include <asio/cancellation_signal.hpp>
#include <asio/dispatch.hpp>
#include <asio/error.hpp>
#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/strand.hpp>
#include <asio/system_error.hpp>
#include <asio/system_executor.hpp>
#include <asio/version.hpp>
#define FORKLINE_ASIO_VERSION ASIO_VERSION
#define FORKLINE_ASIO_NAMESPACE asio
#define FORKLINE_ASIO_ERRORS asio
#define FORKLINE_ASIO_FLAVOUR with_standalone_asio
#elif !FORKLINE_ASIO_STANDALONE && __has_include(<boost/asio/cancellation_signal.hpp>)
#include <boost/asio/any_io_executor.hpp>
#include <boost/asio/associated_cancellation_slot.hpp>
#include <boost/asio/buffer.hpp>
#include <boost/asio/cancellation_signal.hpp>
#include <boost/asio/dispatch.hpp>
#include <boost/asio/error.hpp>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/strand.hpp>
#include <boost/asio/system_executor.hpp>
#include <boost/asio/version.hpp>
#include <boost/beast/core/role.hpp>
#include <boost/system/system_error.hpp>
#define FORKLINE_ASIO_VERSION BOOST_ASIO_VERSION
#define FORKLINE_ASIO_NAMESPACE boost::asio
#define FORKLINE_ASIO_ERRORS boost::system
#define FORKLINE_ASIO_FLAVOUR with_boost_asio
#else
#error "forkline: <forkline/interop/asio.hpp> needs Boost 1.77 or newer, or Asio 1.19 or newer"
#endif

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

namespace net = ::FORKLINE_ASIO_NAMESPACE;
using asio_error = ::FORKLINE_ASIO_ERRORS::error_code;
using asio_exception = ::FORKLINE_ASIO_ERRORS::system_error;

/// An executor of either of Asio's models. io_context::strand follows the older one.
template <class E>
concept is_asio_executor = net::execution::is_executor<E>::value || net::is_executor<E>::value;

/// Asio's executors kept execute() private until the free function was deprecated.
template <class Executor, class F>
void execute_on(const Executor& executor, F&& function) {
#if FORKLINE_ASIO_VERSION <= 102400
  net::execution::execute(executor, std::forward<F>(function));
#else
  executor.execute(std::forward<F>(function));
#endif
}

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR
