// What the tests of both kinds of Asio share.
#pragma once

// Older versions of Asio do not know that clang has coroutines.
#define ASIO_HAS_CO_AWAIT 1
#define ASIO_HAS_STD_COROUTINE 1
#define BOOST_ASIO_HAS_CO_AWAIT 1
#define BOOST_ASIO_HAS_STD_COROUTINE 1

#include <forkline/interop/asio.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#if FORKLINE_ASIO_STANDALONE
#include <asio/bind_cancellation_slot.hpp>
#include <asio/bind_executor.hpp>
#include <asio/co_spawn.hpp>
#include <asio/io_context_strand.hpp>
#include <asio/local/connect_pair.hpp>
#include <asio/local/stream_protocol.hpp>
#include <asio/read.hpp>
#include <asio/steady_timer.hpp>
#include <asio/this_coro.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/use_future.hpp>
#include <asio/write.hpp>
#if FORKLINE_ASIO_VERSION >= 102400
#include <asio/as_tuple.hpp>
#endif
#else
#include <boost/asio/bind_cancellation_slot.hpp>
#include <boost/asio/bind_executor.hpp>
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/io_context_strand.hpp>
#include <boost/asio/local/connect_pair.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/read.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/this_coro.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/use_future.hpp>
#include <boost/asio/write.hpp>
#if FORKLINE_ASIO_VERSION >= 102400
#include <boost/asio/as_tuple.hpp>
#endif
#endif

#include <thread>
#include <vector>

#include "tests/support/task_cases.hpp"

namespace forkline::testing {

namespace net = detail::net;
using namespace std::chrono_literals;

/// An io_context, and threads that run it until it has no work left.
class running_context {
public:
  explicit running_context(int threads = 1) {
    while (threads-- > 0) threads_.emplace_back([this] { io.run(); });
  }
  running_context(running_context&&) = delete;
  ~running_context() {
    work_.reset();
    for (std::thread& each : threads_) each.join();
  }

  net::io_context io;

private:
  net::executor_work_guard<net::io_context::executor_type> work_{io.get_executor()};
  std::vector<std::thread> threads_;
};

}  // namespace forkline::testing
