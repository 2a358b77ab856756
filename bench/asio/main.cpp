// The timer and echo workloads of bench/README.md on Boost.Asio.
#include <utility>  // Boost 1.74 uses std::exchange without including this.

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/version.hpp>

#include <array>
#include <deque>
#include <memory>
#include <thread>

#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

using namespace bench;

namespace {

// Asio at its fastest: callbacks, a context for each thread, and no type-erased executor.
namespace asio = boost::asio;
using asio::ip::tcp;
using boost::system::error_code;
using executor = asio::io_context::executor_type;
using timer = asio::basic_waitable_timer<bench::clock, asio::wait_traits<bench::clock>, executor>;
using stream = asio::basic_stream_socket<tcp, executor>;

/// Arms a timer and cancels it, and repeats when the timer's handler has run.
struct arm_and_cancel {
  void next() {
    if (cancelled == count) return context.stop();
    subject.expires_after(far_delay(cancelled));
    subject.async_wait([this](error_code error) {
      if (error != asio::error::operation_aborted) return context.stop();
      ++cancelled;
      next();
    });
    subject.cancel();
  }

  asio::io_context& context;
  number count;
  number cancelled = 0;
  timer subject{context};
};

void run_timers(const arguments& given) {
  asio::io_context context(1);
  std::deque<timer> others;
  for (number index = 0; index < given[1]; ++index) {
    others.emplace_back(context, far_delay(index)).async_wait([](error_code) {});
  }
  arm_and_cancel chain{context, given[0]};
  const stopwatch watch;
  chain.next();
  context.run();
  watch.finish(chain.cancelled);
}

struct connection {
  stream peer;
  std::array<char, buffer_bytes> buffer{};
};

void echo(std::unique_ptr<connection> owned) {
  connection& own = *owned;
  auto on_read = [&own, owned = std::move(owned)](error_code error, std::size_t size) mutable {
    if (error) return;
    asio::async_write(own.peer, asio::buffer(own.buffer, size),
                      [owned = std::move(owned)](error_code failure, std::size_t) mutable {
                        if (!failure) echo(std::move(owned));
                      });
  };
  own.peer.async_read_some(asio::buffer(own.buffer), std::move(on_read));
}

void accept_all(tcp::acceptor& listener, std::deque<asio::io_context>& contexts, number turn) {
  listener.async_accept(contexts[turn % contexts.size()].get_executor(),
                        [&listener, &contexts, turn](error_code error, stream peer) {
                          if (error) throw boost::system::system_error(error, "accept");
                          peer.set_option(tcp::no_delay(true));
                          echo(std::make_unique<connection>(connection{std::move(peer)}));
                          accept_all(listener, contexts, turn + 1);
                        });
}

void run_serve(const arguments& given) {
  std::deque<asio::io_context> contexts;
  for (number index = 0; index < given.threads; ++index) contexts.emplace_back(1);
  tcp::acceptor listener(contexts[0], {asio::ip::address_v4::loopback(), 0});
  const number port = listener.local_endpoint().port();
  accept_all(listener, contexts, 0);
  std::vector<std::jthread> threads;
  threads.reserve(contexts.size());
  for (auto& each : contexts) {
    threads.emplace_back([&each, busy = asio::make_work_guard(each)] { each.run(); });
  }
  serve_until_input_ends(port);
  for (auto& each : contexts) each.stop();
}

void run_version(const arguments&) {
  report("version", std::to_string(BOOST_VERSION / 100'000) + "." +
                        std::to_string(BOOST_VERSION / 100 % 1000));
}

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {{"version", run_version}, {"timers", run_timers}, {"serve", run_serve}});
}
