// What only a simulated network can show: its timing and its faults. The contract cases of tests/io
// check the rest against the kernel.
//
// A socket belongs to the host on which it was made, whichever task uses it. So most cases drive
// both ends from the main task.
#include <forkline/explore.hpp>
#include <forkline/io/pipe.hpp>
#include <forkline/io/resolve.hpp>
#include <forkline/io/simulated.hpp>
#include <forkline/io/udp.hpp>
#include <forkline/random_source.hpp>
#include <forkline/simulate.hpp>
#include <forkline/timeout.hpp>

#include <algorithm>
#include <array>
#include <csignal>
#include <set>

#include "tests/io/support.hpp"

#define NETWORK_CASE(name) COROUTINE_CASE(name, on_several_seeds, DOCTEST_ANONYMOUS(network_case_))

using namespace forkline;
using namespace forkline::testing;
using namespace std::chrono_literals;

namespace {

void on_several_seeds(task<> (*body)()) {
  for (std::uint64_t seed = 0; seed < 2 + scaled(20); ++seed) {
    CAPTURE(seed);
    simulate(seed, body);
  }
}

std::string text_of(std::errc error) { return error_text(std::make_error_code(error)); }

/// Says what happened and when, as in "x at 1000 us".
std::string stamped(const std::string& what, duration when) {
  return what + " at " + std::to_string(when / duration(1us)) + " us";
}

task<tcp_listener> listen_on(std::string where, int backlog) {
  co_return tcp_listener::bind(where, {.backlog = backlog}).value();
}

task<udp_socket> bind_udp() { co_return udp_socket::bind("0.0.0.0:53").value(); }

task<std::string> timed_read(tcp_stream& from) {
  const time_point start = now();
  const std::string got = co_await read_some(from);
  co_return stamped(got, now() - start);
}

task<std::string> timed_connect(address peer) {
  const time_point start = now();
  const auto connected = co_await tcp_stream::connect(peer);
  co_return stamped(connected ? "connected" : error_text(connected.error()), now() - start);
}

/// Writes until that fails, and counts the bytes in `written`.
task<std::string> timed_flood(tcp_stream& to, std::size_t& written) {
  const time_point start = now();
  const std::string bytes(too_many_bytes, 'x');
  const auto sent = co_await to.write_all(bytes, written);
  co_return stamped(error_text(sent.error()), now() - start);
}

/// The test's host, the host "b" 1 ms away, and a connection between them.
struct two_hosts {
  task<> connect() {
    listener = co_await b.spawn(listen_on("0.0.0.0:80", 16));
    result<tcp_stream> connected = co_await tcp_stream::connect("b:80");
    result<tcp_stream> accepted = co_await listener.accept();
    near = std::move(connected).value();
    far = std::move(accepted).value();
  }

  simulated::host_ref test = simulated::this_host();
  simulated::host b{{.name = "b"}};
  tcp_listener listener;
  tcp_stream near;
  tcp_stream far;
};

/// Sends the numbers from 0 to 199 to "b" as datagrams, and yields those that arrive.
task<std::vector<int>> send_numbers(simulated::link_options options, std::size_t buffer_size) {
  const two_hosts net;
  simulated::set_link(net.test, net.b, options);
  udp_socket out = co_await bind_udp();
  udp_socket in = co_await net.b.spawn(bind_udp());
  in.set_receive_buffer_size(buffer_size).value();
  std::array<unsigned char, 1> number{};
  for (; number[0] < 200; ++number[0]) {
    const auto sent = co_await out.send_to(number, net.b.address(53));
    sent.value();
  }
  co_await sleep_for(1s);
  std::vector<int> arrived;
  while (true) {
    const auto got = co_await timeout(1s, in.recv(number));
    if (!got) co_return arrived;
    arrived.push_back(number[0]);
  }
}

task<> disturb(two_hosts& net, random_source& dice) {
  for (int outage = 0; outage < 6; ++outage) {
    co_await sleep_for(1ms * dice.below(300));
    const std::uint64_t ways = 1 + dice.below(3);
    if ((ways & 1) != 0) simulated::cut_one_way(net.test, net.b);
    if ((ways & 2) != 0) simulated::cut_one_way(net.b, net.test);
    const duration down = dice.below(30) == 0 ? duration(1h) : duration(1ms * dice.below(3000));
    co_await sleep_for(down);
    simulated::heal(net.test, net.b);
  }
}

task<> send_or_give_up(tcp_stream& to, const std::string& bytes) {
  static_cast<void>(co_await to.write_all(bytes));
  to.close();
}

/// Yields whether all the bytes came. It checks that the rest is an error, and never a clean end.
task<bool> transfer_under_faults() {
  two_hosts net;
  co_await net.connect();
  random_source dice;
  simulated::set_link(net.test, net.b,
                      {.jitter = 20ms,
                       .bytes_per_second = 100'000,
                       .buffer_size = 1 + dice.below(4000),
                       .loss = 0.1,
                       .short_transfers = 0.3,
                       .resets = 0.005});
  net.far.set_keep_alive(true, {.idle = 1min, .interval = 5min}).value();
  const std::string bytes = pattern(10'000);
  auto cuts = spawn(disturb(net, dice));
  auto writer = spawn(send_or_give_up(net.near, bytes));
  std::string got;
  std::string last = "?";
  while (!last.empty() && !last.starts_with("error")) {
    last = co_await read_some(net.far);
    if (!last.starts_with("error")) got += last;
  }
  CHECK(bytes.starts_with(got));
  CHECK((got == bytes || !last.empty()));
  net.far.close();
  co_await cuts;
  co_await writer;
  co_return got == bytes;
}

}  // namespace

NETWORK_CASE("a packet takes its latency, and waits for the bytes before it to leave") {
  two_hosts net;
  co_await net.connect();
  CHECK(net.far.peer_address().value().host() == "10.0.0.1");
  simulated::set_link_one_way(net.test, net.b, {.latency = 30ms, .bytes_per_second = 1000});
  co_await send_text(net.near, "12345");
  co_await send_text(net.near, "67");
  co_await send_text(net.far, "back");
  net.near.shutdown_write().value();
  strings seen;
  for (tcp_stream* end : {&net.near, &net.far, &net.far, &net.far}) {
    seen.push_back(co_await timed_read(*end));
  }
  CHECK(seen == strings{stamped("back", 1ms), stamped("12345", 34ms), stamped("67", 2ms),
                        stamped("", 0ms)});
}

NETWORK_CASE("a connect succeeds or is refused in a round trip, or else tries for 127 s") {
  two_hosts net;
  const simulated::host v6({.name = "v6", .address = "fd00::1"});
  tcp_listener listener = co_await net.b.spawn(listen_on("0.0.0.0:80", 0));
  const tcp_listener hidden = co_await net.b.spawn(listen_on("127.0.0.1:81", 0));
  const std::string timed_out = stamped(text_of(std::errc::timed_out), 127s);
  const std::vector<std::pair<address, std::string>> attempts{
      {net.b.address(80), stamped("connected", 2ms)},
      {net.b.address(80), timed_out},  // The backlog is full.
      {net.b.address(81), stamped(text_of(std::errc::connection_refused), 2ms)},
      {address::parse("10.9.9.9:80").value(), timed_out},
      {v6.address(80), stamped(text_of(std::errc::network_unreachable), 0ms)},
  };
  for (const auto& [peer, expected] : attempts) {
    const std::string seen = co_await timed_connect(peer);
    CHECK(seen == expected);
  }
  CHECK(tcp_listener::bind(net.b.address(80)).error() == std::errc::address_not_available);

  // The requests leave at 0, 1, 3 and 7 s. The host hears the third, but its answer is lost.
  net.b.crash();
  simulated::cut_one_way(net.b, net.test);
  auto connecting = spawn(timed_connect(net.b.address(80)));
  co_await sleep_for(2s);
  net.b.restart();
  listener = co_await net.b.spawn(listen_on("0.0.0.0:80", 0));
  co_await sleep_for(2s);
  simulated::heal(net.b, net.test);
  const std::string seen = co_await connecting;
  CHECK(seen == stamped("connected", 7002ms));
}

NETWORK_CASE("what a cut loses is sent again after 200 ms, and then twice as late each time") {
  const std::vector<std::pair<duration, duration>> outages{
      {0ms, 201ms}, {500ms, 601ms}, {10s, 12601ms}, {5min, 324'601ms}};
  for (const auto& [outage, arrival] : outages) {
    two_hosts net;
    co_await net.connect();
    auto reading = spawn(timed_read(net.far));
    co_await send_text(net.near, "in flight, ");
    simulated::cut(net.test, net.b);
    co_await send_text(net.near, "and later");
    if (outage != 0ms) co_await sleep_for(outage);
    simulated::heal(net.test, net.b);
    const std::string seen = co_await reading;
    CHECK(seen == stamped("in flight, and later", arrival));
  }
}

NETWORK_CASE("a writer fills its buffer and times out, even if only the acknowledgements are cut") {
  for (const duration limit : {duration(), duration(7s)}) {
    for (const bool is_data_cut : {true, false}) {
      two_hosts net;
      co_await net.connect();
      simulated::set_link(net.test, net.b, {.buffer_size = 100});
      net.near.set_user_timeout(limit).value();
      is_data_cut ? simulated::cut_one_way(net.test, net.b)
                  : simulated::cut_one_way(net.b, net.test);
      auto reading = spawn(timed_read(net.far));
      std::size_t written = 0;
      const std::string failure = co_await timed_flood(net.near, written);
      CHECK(failure == stamped(text_of(std::errc::timed_out), limit != 0s ? limit : 924'600ms));
      CHECK(written == 100);
      CHECK(reading.is_done() == !is_data_cut);
      net.far.close();
      co_await reading;
    }
  }
}

NETWORK_CASE("a peer that crashes is noticed only by a write or by keep-alive") {
  two_hosts net;
  co_await net.connect();
  simulated::set_link_one_way(net.b, net.test, {.bytes_per_second = 1000});
  co_await send_text(net.far, "left");
  co_await send_text(net.far, "still queued");
  net.far.close();
  co_await sleep_for(4500us);
  net.b.crash();
  std::string seen = co_await read_some(net.near);
  CHECK(seen == "left");
  net.b.restart();
  const auto silence = co_await timeout(24h, read_some(net.near));
  CHECK(silence.error() == errc::timed_out);
  co_await send_text(net.near, "?");
  seen = co_await timed_read(net.near);
  CHECK(seen == stamped(text_of(std::errc::connection_reset), 2ms));

  enum mishap : std::uint8_t { crash, restart, cut, kill };
  const std::array expected{stamped(text_of(std::errc::timed_out), 120s),
                            stamped(text_of(std::errc::connection_reset), 60'002ms),
                            stamped(text_of(std::errc::timed_out), 120s), stamped("", 1ms)};
  for (const mishap each : {crash, restart, cut, kill}) {
    net.listener.close();
    co_await net.connect();
    net.near.set_keep_alive(true).value();
    if (each == cut) simulated::cut(net.test, net.b);
    if (each == kill) net.b.send_signal(SIGKILL);
    if (each == crash || each == restart) net.b.crash();
    if (each == restart) net.b.restart();
    seen = co_await timed_read(net.near);
    CHECK(seen == expected.at(each));
    simulated::heal(net.test, net.b);
    net.b.restart();
  }
}

NETWORK_CASE("a writer that waits for a slow reader learns that the reader's host has restarted") {
  two_hosts net;
  co_await net.connect();
  std::size_t written = 0;
  auto writing = spawn(timed_flood(net.near, written));
  co_await sleep_for(1h);
  CHECK(written == simulated::link_options().buffer_size);
  net.b.crash();
  net.b.restart();
  const std::string failure = co_await writing;
  CHECK(failure == stamped(text_of(std::errc::connection_reset), 1h + 202ms));
}

NETWORK_CASE("a reset fails both ends, and a short transfer still makes progress") {
  two_hosts net;
  co_await net.connect();
  simulated::set_link(net.test, net.b, {.short_transfers = 1});
  const auto written = co_await net.near.write(pattern(100));
  const std::string got = co_await read_some(net.far);
  CHECK((written.value() < 100 && !got.empty() && (got.size() < *written || *written == 1)));

  simulated::set_link(net.test, net.b, {.resets = 1});
  const auto reset = co_await net.far.write("x");
  CHECK(reset.error() == std::errc::connection_reset);
  const std::string seen = co_await timed_read(net.near);
  CHECK(seen == stamped(text_of(std::errc::connection_reset), 1ms));

  // A pipe splits no write of up to PIPE_BUF bytes.
  simulated::set_link(net.test, net.test, {.buffer_size = 10'000, .short_transfers = 1});
  auto pipe = make_pipe().value();
  const auto whole = co_await pipe.second.write(pattern(4096));
  const auto part = co_await pipe.second.write(pattern(8000));
  CHECK((whole.value() == 4096 && part.value() < 10'000 - 4096));
}

NETWORK_CASE("datagrams are lost, repeated, reordered and dropped, each only for its own reason") {
  const std::vector<int> all = co_await send_numbers({}, 1 << 20);
  CHECK((all.size() == 200 && std::ranges::is_sorted(all)));
  const std::vector<int> lossy = co_await send_numbers({.loss = 0.5}, 1 << 20);
  CHECK((lossy.size() > 60 && lossy.size() < 140 && std::ranges::includes(all, lossy)));
  const std::vector<int> repeated = co_await send_numbers({.duplication = 0.5}, 1 << 20);
  CHECK((repeated.size() > 260 && repeated.size() < 340 && std::ranges::includes(repeated, all)));
  const std::vector<int> shuffled = co_await send_numbers({.jitter = 5ms}, 1 << 20);
  CHECK((shuffled != all && std::ranges::is_permutation(shuffled, all)));
  const std::vector<int> first = co_await send_numbers({}, 1);
  CHECK(first == std::vector{0, 1, 2});
}

NETWORK_CASE("a connected UDP socket hears of a closed port, but not of a host that is down") {
  const two_hosts net;
  udp_socket socket = co_await bind_udp();
  socket.connect(net.b.address(53)).value();
  for (const bool is_up : {true, false}) {
    if (!is_up) net.b.crash();
    const time_point start = now();
    const auto sent = co_await socket.send("x");
    const auto answer = co_await timeout(1s, socket.recv({}));
    CHECK(sent.has_value());
    CHECK((answer.error() == std::errc::connection_refused && now() - start == 2ms) == is_up);
  }
}

NETWORK_CASE("a lookup finds hosts by name, and fails as often as its host says") {
  const two_hosts net;
  const simulated::host flaky({.name = "flaky", .lookup_failures = 1});
  const auto named = co_await resolve("B", 80);
  const auto local = co_await resolve("localhost", 80);
  const auto unknown = co_await resolve("c", 80);
  const auto failed = co_await flaky.spawn(resolve("b", 80));
  CHECK(named.value() == std::vector{net.b.address(80)});
  CHECK(local.value() == std::vector{*address::parse("[::1]:80"), *address::parse("127.0.0.1:80")});
  CHECK(unknown.error() == resolve_errc::not_found);
  CHECK(failed.error() == resolve_errc::try_again);
}

TEST_CASE("a connection that waits after a healed cut is a deadlock, even with keep-alive") {
  const auto wait_for_ever = []() -> task<> {
    two_hosts net;
    co_await net.connect();
    net.near.set_keep_alive(true).value();
    simulated::cut(net.test, net.b);
    co_await sleep_for(75s);
    simulated::heal(net.test, net.b);
    std::size_t written = 0;
    co_await timed_flood(net.near, written);
  };
  CHECK_THROWS_AS(simulate(0, wait_for_ever), deadlock);
}

TEST_CASE("under any faults, a stream delivers all its bytes, or the first ones and an error") {
  std::set<bool> outcomes;
  for (std::uint64_t seed = 0; seed < 20 + scaled(400); ++seed) {
    CAPTURE(seed);
    outcomes.insert(simulate(seed, transfer_under_faults));
  }
  CHECK(outcomes.size() == 2);
  CHECK(!find_nondeterminism(1, []() -> task<> { co_await transfer_under_faults(); }));
}

TEST_CASE("the story names hosts and ports, and tells once that a cut loses a packet") {
  const auto failure = explore({.prints = false}, []() -> task<> {
    two_hosts net;
    co_await net.connect();
    simulated::cut(net.test, net.b);
    co_await send_text(net.near, "hello");
    co_await read_to_end(net.near);
  });
  const std::string& story = failure.value().full_story;
  for (const char* line :
       {"connects to b:80", "accepts test:32768", "sends 5 bytes to b:80",
        "loses 5 bytes to b:80: the link is cut", "times out waiting for b:80"}) {
    CHECK_MESSAGE((mentions(story, line) && story.find(line) == story.rfind(line)), story);
  }
}
