// kv_server and tcp_proxy, each as the main task of a simulated host.
#include <doctest/doctest.h>

#include <forkline/forkline.hpp>

#include "examples/servers/kv_server.hpp"
#include "examples/servers/tcp_proxy.hpp"

#include <chrono>
#include <csignal>
#include <cstdint>
#include <functional>
#include <set>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

using namespace forkline;
using namespace std::chrono_literals;

constexpr std::uint16_t port = 7000;

void expect(bool holds, const std::string& otherwise) {
  if (!holds) throw std::runtime_error(otherwise);
}

/// A failure prints its story. One more seed must give the same run twice.
void check_seeds(std::uint64_t count, const std::function<task<>()>& test) {
  CHECK_FALSE(explore({.seeds = {.count = count}}, test).has_value());
  if (const auto difference = find_nondeterminism(count, test)) FAIL(difference->message());
}

/// A host that runs one of the two programs.
struct server {
  using program = task<> (*)(servers::command_line, servers::console);

  server(program main, std::vector<std::string> words, double lookup_failures = 0)
      : host({.name = "server", .lookup_failures = lookup_failures}) {
    simulated::set_all_links({.jitter = 1ms, .buffer_size = 512, .short_transfers = 0.5});
    words.insert(words.begin(), "0.0.0.0:" + std::to_string(port));
    host.start(main, servers::command_line(words), servers::console{output, output});
  }

  [[nodiscard]] bool has_printed(const std::string& text) const {
    return output.str().find(text) != std::string::npos;
  }

  std::ostringstream output;
  simulated::host host;
};

/// Yields a stream that is not open if the connection fails.
task<tcp_stream> try_connect(const server& to) {
  result<tcp_stream> stream = co_await timeout(1s, tcp_stream::connect(to.host.address(port)));
  co_return stream ? *std::move(stream) : tcp_stream();
}

task<> send(tcp_stream& to, std::string text) { (co_await to.write_all(text)).value(); }

task<> expect_reply(tcp_stream& stream, std::string request, std::string wanted) {
  if (!request.empty()) co_await send(stream, request);
  std::string reply(wanted.size(), ' ');
  for (std::size_t size = 0; size != reply.size();) {
    const result<std::size_t> count = co_await stream.read(mutable_buffer(reply).after(size));
    expect(count.value() != 0, "the stream ends after " + reply.substr(0, size));
    size += *count;
  }
  expect(reply == wanted, "the reply is " + reply + ", not " + wanted);
}

/// Expects the stream to end with `error`, or cleanly, about `delay` from now.
task<> expect_end(tcp_stream& stream, duration delay, std::error_code error = {}) {
  const time_point due = now() + delay;
  const result<std::string> rest = co_await read_all(stream, unbounded);
  expect(error ? !rest && rest.error().value() == error.value() : rest.value().empty(),
         "the stream ends in another way");
  expect(due - 100ms < now() && now() < due + 100ms, "the stream ends at another time");
}

const std::error_code reset = std::make_error_code(std::errc::connection_reset);

// kv_server

task<> pipeline_and_expiry() {
  const server kv(servers::kv_server, {"--idle-limit", "3"});
  tcp_stream client = co_await try_connect(kv);
  co_await expect_reply(client,
                        "*3\r\n$3\r\nSET\r\n$1\r\na\r\n$4\r\n1\r\n2\r\nSET b 7 EX 2\r\n\r\n"
                        "*2\r\n$4\r\nINCR\r\n$1\r\nb\r\nGET a\r\nDEL a c\r\nGET a\n",
                        "+OK\r\n+OK\r\n:8\r\n$4\r\n1\r\n2\r\n:1\r\n$-1\r\n");
  co_await sleep_for(1900ms);
  co_await expect_reply(client, "GET b\r\n", "$1\r\n8\r\n");
  co_await sleep_for(100ms);
  co_await expect_reply(client, "GET b\r\n", "$-1\r\n");
  co_await expect_end(client, 3s);
}

TEST_CASE("kv_server answers a pipeline that is split anywhere, and expires keys and clients") {
  check_seeds(24, pipeline_and_expiry);
}

struct tally {
  std::set<std::int64_t> acknowledged;
  std::size_t attempted = 0;
};

/// Connects again after each failure, and never repeats a command.
task<> increment(const server& kv, tally& counts, int times) {
  while (times > 0) {
    tcp_stream stream = co_await try_connect(kv);
    buffered_reader reader(stream);
    while (times-- > 0) {
      const result<> sent = co_await stream.write_all("INCR n\r\n");
      ++counts.attempted;
      const result<std::string> line = co_await timeout(500ms, reader.read_line());
      if (!sent || !line) break;
      const auto value = servers::parse_number<std::int64_t>(line->substr(1));
      expect(value && counts.acknowledged.insert(*value).second, "INCR answers " + *line);
      co_await sleep_for(100ms);
    }
  }
}

task<> count_together(bool has_faults, std::size_t* unanswered) {
  const server kv(servers::kv_server, {});
  // The store is in memory, so a crash would lose the count.
  const simulated::chaos_options options{.length = 1s, .longest_outage = 1s, .crashes = false};
  future<void> faults = has_faults ? spawn(simulated::chaos(options)) : spawn(yield());
  tally counts;
  co_await when_all(increment(kv, counts, 6), increment(kv, counts, 6), increment(kv, counts, 6));
  co_await faults;
  const std::size_t acknowledged = counts.acknowledged.size();
  expect(has_faults || acknowledged == 18, "an INCR fails on a healthy link");
  *unanswered += counts.attempted - acknowledged;

  tcp_stream last = co_await try_connect(kv);
  co_await send(last, "INCR n\r\nQUIT\r\n");
  const result<std::string> reply = co_await read_all(last, unbounded);
  const std::size_t total = std::stoul(reply.value().substr(1)) - 1;
  expect(acknowledged <= total && total <= counts.attempted, "the count is " + *reply);
}

TEST_CASE("kv_server neither loses nor doubles an INCR") {
  std::size_t unanswered = 0;
  check_seeds(8, [&] { return count_together(false, &unanswered); });
  check_seeds(30, [&] { return count_together(true, &unanswered); });
  CHECK(unanswered != 0);
}

const std::string subscribed = "*3\r\n$9\r\nsubscribe\r\n$1\r\nt\r\n:1\r\n";

task<> listen_to_topic(const server& kv) {
  tcp_stream stream = co_await try_connect(kv);
  co_await expect_reply(stream, "SUBSCRIBE t\r\n", subscribed);
  static_cast<void>(co_await read_all(stream, unbounded));
}

task<> lose_a_subscriber() {
  const server kv(servers::kv_server, {"--idle-limit", "1000"});
  const simulated::host doomed({.name = "doomed"}, listen_to_topic, std::cref(kv));
  for (int each = 0; each != 3; ++each) spawn(listen_to_topic(kv));
  tcp_stream publisher = co_await try_connect(kv);
  co_await sleep_for(1s);
  co_await expect_reply(publisher, "PUBLISH t a\r\n", ":4\r\n");
  co_await sleep_for(1s);
  doomed.crash();
  const keep_alive_options probing;
  co_await sleep_for(probing.idle + probing.interval * (probing.probes + 1));
  co_await expect_reply(publisher, "PUBLISH t b\r\n", ":3\r\n");
}

TEST_CASE("kv_server drops a subscriber whose host has crashed") {
  check_seeds(3, lose_a_subscriber);
}

task<> drain() {
  const server kv(servers::kv_server, {"--drain-limit", "2"});
  tcp_stream idle = co_await try_connect(kv);
  tcp_stream slow = co_await try_connect(kv);
  tcp_stream stuck = co_await try_connect(kv);
  co_await send(slow, "PI");
  co_await send(stuck, "PI");
  co_await sleep_for(50ms);
  kv.host.send_signal(SIGTERM);
  co_await expect_end(idle, 250ms);
  const result<tcp_stream> late = co_await tcp_stream::connect(kv.host.address(port));
  expect(!late && late.error() == std::errc::connection_refused, "it still listens");
  co_await expect_reply(slow, "NG\r\n", "+PONG\r\n");
  co_await expect_end(slow, 250ms);
  co_await expect_end(stuck, 1500ms);
  co_await kv.host.stopped();
  expect(kv.has_printed("cut off at the drain limit: 1\n"), kv.output.str());
}

TEST_CASE("after SIGTERM kv_server finishes the commands that have begun, up to the drain limit") {
  check_seeds(24, drain);
}

// tcp_proxy

std::string payload() {
  std::string text;
  for (int number = 0; text.size() < 1500; ++number) text += std::to_string(number);
  return text;
}

/// Answers only once the client has finished, which needs half-close, and takes its time.
task<> answer_slowly(tcp_stream client) {
  static_cast<void>(client.set_reset_on_close(true));
  const result<std::string> request = co_await read_all(client, unbounded);
  if (!request) co_return;
  expect(*request == payload(), "the upstream takes a damaged request for a whole one");
  for (std::size_t at = 0; at < request->size(); at += 500) {
    co_await sleep_for(100ms);
    const result<> sent = co_await client.write_all(request->substr(at, 500));
    if (!sent) co_return;
  }
  static_cast<void>(client.set_reset_on_close(false));
}

task<> run_upstream() {
  event never;
  (co_await serve(tcp_listener::bind("0.0.0.0:80").value(), &answer_slowly, never.wait())).value();
}

/// Yields whether the whole answer came.
task<bool> ask(const server& proxy) {
  tcp_stream stream = co_await try_connect(proxy);
  static_cast<void>(stream.set_reset_on_close(true));
  const result<> sent = co_await stream.write_all(payload());
  if (!sent || !stream.shutdown_write()) co_return false;
  const result<std::string> answer = co_await timeout(5s, read_all(stream, unbounded));
  expect(!answer || *answer == payload(), "the client takes a damaged answer for a whole one");
  co_return answer.has_value();
}

task<> relay_under_chaos(int* whole, int* broken) {
  const simulated::host upstream({.name = "upstream"}, run_upstream);
  const server proxy(servers::tcp_proxy, {"upstream:80", "--idle-limit", "1"});
  const bool works = co_await ask(proxy);
  expect(works, "it fails on healthy links");
  future<void> faults = spawn(simulated::chaos({.length = 2s, .longest_outage = 1500ms}));
  for (int turn = 0; turn != 3; ++turn) {
    const bool is_whole = co_await ask(proxy);
    ++*(is_whole ? whole : broken);
  }
  faults.cancel();
}

TEST_CASE("under any faults tcp_proxy passes a stream intact, or does not end it cleanly") {
  int whole = 0;
  int broken = 0;
  check_seeds(30, [&] { return relay_under_chaos(&whole, &broken); });
  CHECK(whole != 0);
  CHECK(broken != 0);
}

task<> send_for_ever(tcp_stream& to) {
  for (result<> sent; sent;) sent = co_await to.write_all("more");
}

/// Resets the connection while it is busy in both directions.
task<> reset_midway() {
  tcp_listener listener = tcp_listener::bind("0.0.0.0:80").value();
  result<tcp_stream> client = co_await listener.accept();
  client.value().set_reset_on_close(true).value();
  co_await when_any(read_all(*client, unbounded), send_for_ever(*client), sleep_for(3ms));
}

task<> relay_a_reset() {
  const simulated::host upstream({.name = "upstream"}, reset_midway);
  const server proxy(servers::tcp_proxy, {"upstream:80"});
  simulated::set_all_links({.buffer_size = 16});
  tcp_stream client = co_await try_connect(proxy);
  co_await send(client, std::string(16, 'a'));
  // This is more than can reach the upstream in time, so the proxy is left waiting to write.
  simulated::set_link(simulated::this_host(), proxy.host, {});
  co_await send(client, std::string(1000, 'a'));
  const result<std::string> answer = co_await read_all(client, unbounded);
  expect(!answer, "the client takes a reset for a clean end");
}

TEST_CASE("tcp_proxy passes on a reset that its write sees before its read") {
  check_seeds(24, relay_a_reset);
}

task<> lose_the_upstream(bool restarts) {
  const simulated::host upstream({.name = "upstream"}, run_upstream);
  const server proxy(servers::tcp_proxy, {"upstream:80", "--idle-limit", "2"});
  tcp_stream client = co_await try_connect(proxy);
  co_await send(client, payload());
  client.shutdown_write().value();
  co_await expect_reply(client, "", payload().substr(0, 500));
  restarts ? upstream.restart() : simulated::cut(proxy.host, upstream);
  co_await expect_end(client, 2s, reset);
}

task<> fail_to_connect(bool fails_lookup) {
  const simulated::host upstream({.name = "upstream"}, run_upstream);
  const server proxy(servers::tcp_proxy, {"upstream:80", "--connect-limit", "4"}, fails_lookup);
  simulated::cut(proxy.host, upstream);
  tcp_stream client = co_await try_connect(proxy);
  const duration wait = fails_lookup ? 0s : 4s;
  co_await expect_end(client, wait, reset);
  const std::error_code why =
      fails_lookup ? make_error_code(resolve_errc::try_again) : make_error_code(errc::timed_out);
  expect(proxy.has_printed("upstream:80: " + why.message()), proxy.output.str());
}

TEST_CASE("tcp_proxy resets its client when the upstream vanishes, hangs or cannot be looked up") {
  for (const bool variant : {false, true}) {
    check_seeds(6, [variant] { return lose_the_upstream(variant); });
    check_seeds(6, [variant] { return fail_to_connect(variant); });
  }
}

}  // namespace
