// A key-value store that speaks the Redis protocol. Put your commands in session::execute().
//
//   kv_server 127.0.0.1:6379
//   redis-cli set greeting hello ex 60
#include <forkline/forkline.hpp>

#include "servers/conversation.hpp"
#include "servers/resp.hpp"
#include "servers/service.hpp"
#include "servers/store.hpp"
#include "servers/topics.hpp"

#include <strings.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <limits>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace {

using namespace forkline;
using namespace servers;

constexpr std::string_view help =
    "usage: kv_server [ADDRESS] [OPTION...]\n"
    "Serves PING, GET, SET [EX|PX], DEL, INCR, PUBLISH, SUBSCRIBE and UNSUBSCRIBE\n"
    "on ADDRESS (127.0.0.1:6379).\n"
    "  --max-memory BYTES     for keys and values (1073741824)\n";

constexpr std::size_t max_subscriptions = 1024;
constexpr std::size_t max_topic_bytes = 1024;
constexpr std::string_view fell_behind = "ERR this subscriber fell more than 8 MiB behind";

using arguments = std::span<const std::string_view>;

bool is(std::string_view word, std::string_view name) {
  return word.size() == name.size() && strncasecmp(word.data(), name.data(), name.size()) == 0;
}

std::string failure(std::error_code error) {
  return resp::error(error == errc::full ? "OOM the store is full"
                                         : "ERR value is not an integer or out of range");
}

std::string set(store& data, arguments args) {
  store::entry next{std::string(args[1])};
  if (args.size() != 2) {
    if (args.size() != 4 || !(is(args[2], "EX") || is(args[2], "PX"))) {
      return resp::error("ERR syntax error");
    }
    const auto count = parse_number<std::int64_t>(args[3]).value_or(0);
    if (count <= 0) return resp::error("ERR invalid expire time");
    next.expiry = now() + (is(args[2], "EX") ? duration(std::chrono::seconds(count))
                                             : duration(std::chrono::milliseconds(count)));
  }
  const auto stored =
      data.update(std::string(args[0]), [&](const store::entry*) { return std::move(next); });
  return stored ? resp::status("OK") : failure(stored.error());
}

std::string increment(store& data, const std::string& key) {
  std::int64_t count = 0;
  const auto stored = data.update(key, [&](const store::entry* old) -> result<store::entry> {
    const auto value = old != nullptr ? parse_number<std::int64_t>(old->value) : 0;
    if (!value || *value == std::numeric_limits<std::int64_t>::max()) return errc::too_large;
    count = *value + 1;
    return store::entry{std::to_string(count), old != nullptr ? old->expiry : time_point::max()};
  });
  return stored ? resp::integer(count) : failure(stored.error());
}

class session {
public:
  session(store& data, topics& hub, tcp_stream& socket, event& stopping, duration idle_limit)
      : data_(data), hub_(hub), mail_(hub), client_(socket, stopping, idle_limit) {}

  task<> run() {
    std::vector<std::string_view> words;
    for (;;) {
      const bool has_begun = co_await next_command();
      if (!has_begun) break;
      resp::parsed command = resp::parse_command(client_.input(), words);
      while (command.size == 0 && command.error.empty()) {
        const auto added = co_await client_.read_more();
        command = resp::parse_command(client_.input(), words);
        if (!added) command.error = "the command was not completed";
      }
      if (!command.error.empty()) {
        client_.replies += resp::error("ERR Protocol error: " + std::string(command.error));
        break;
      }
      if (!words.empty()) client_.replies += execute(words[0], arguments(words).subspan(1));
      client_.consume(command.size);
    }
    co_await client_.hang_up();
  }

private:
  task<bool> next_command() {
    return mail_.names().empty() ? client_.next_request() : relay_until_command();
  }

  // A subscriber need not send anything, so no idle limit applies. TCP keep-alive detects one that
  // has vanished.
  task<bool> relay_until_command() {
    for (bool is_open = true;;) {
      if (!mail_.collect(client_.replies)) {
        client_.replies += resp::error(fell_behind);
        co_return false;
      }
      const auto sent = co_await client_.flush();
      if (!sent || !is_open) co_return false;
      if (!client_.input().empty()) co_return co_await client_.next_request();
      const auto woken =
          co_await when_any(client_.wait_for_input(std::chrono::hours::max()), mail_.wait());
      is_open = std::get<0>(woken).value_or(true);
    }
  }

  std::string execute(std::string_view name, arguments args) {
    if (is(name, "SUBSCRIBE") && !args.empty()) return subscribe(args);
    if (is(name, "UNSUBSCRIBE")) return unsubscribe(args);
    const std::string first(args.empty() ? "" : args[0]);
    if (!mail_.names().empty()) {
      if (is(name, "PING")) return resp::array_of(2) + resp::bulk("pong") + resp::bulk(first);
      return resp::error("ERR a subscriber may only SUBSCRIBE, UNSUBSCRIBE and PING");
    }
    if (is(name, "PING") && args.size() <= 1) {
      return args.empty() ? resp::status("PONG") : resp::bulk(first);
    }
    if (is(name, "GET") && args.size() == 1) {
      const auto value = data_.get(first);
      return value ? resp::bulk(*value) : std::string(resp::null);
    }
    if (is(name, "SET") && args.size() >= 2) return set(data_, args);
    if (is(name, "INCR") && args.size() == 1) return increment(data_, first);
    if (is(name, "DEL") && !args.empty()) {
      const auto erase = [&](std::string_view key) { return data_.erase(std::string(key)); };
      return resp::integer(std::ranges::count_if(args, erase));
    }
    if (is(name, "PUBLISH") && args.size() == 2) {
      return resp::integer(hub_.publish(first, notice("message", first) + resp::bulk(args[1])));
    }
    return resp::error("ERR unknown command, or wrong number of arguments");
  }

  static std::string notice(std::string_view kind, std::string_view topic) {
    return resp::array_of(3) + resp::bulk(kind) + resp::bulk(topic);
  }

  std::string subscribe(arguments names) {
    std::string reply;
    for (const std::string_view name : names) {
      if (name.size() > max_topic_bytes || mail_.names().size() == max_subscriptions) {
        return reply + resp::error("ERR the limit is 1024 channels, with names of 1 KiB");
      }
      mail_.join(std::string(name));
      reply += notice("subscribe", name) + resp::integer(mail_.names().size());
    }
    return reply;
  }

  std::string unsubscribe(arguments args) {
    std::vector<std::string> names(args.begin(), args.end());
    if (names.empty()) names.assign(mail_.names().begin(), mail_.names().end());
    if (names.empty()) names.emplace_back();  // There is always a reply.
    std::string reply;
    for (const std::string& name : names) {
      mail_.leave(name);
      // Messages that were already published must come before the confirmation.
      if (!mail_.collect(reply)) return reply + resp::error(fell_behind);
      reply += notice("unsubscribe", name) + resp::integer(mail_.names().size());
    }
    return reply;
  }

  store& data_;
  topics& hub_;
  subscriber mail_;
  conversation<tcp_stream> client_;
};

void start(command_line& line) {
  const settings chosen(line, "127.0.0.1:6379");
  store data(line.take_number("--max-memory", std::size_t{1} << 30));
  line.refuse_the_rest();
  topics hub;

  runtime workers;  // Declared last, so that the sweep ends before the store is destroyed.
  workers.spawn(data.sweep());
  serve_until_signal(workers, chosen, [&](tcp_stream socket, event& stopping) -> task<> {
    static_cast<void>(socket.set_keep_alive(true));
    session client(data, hub, socket, stopping, chosen.idle_limit);
    co_await client.run();
  });
}

}  // namespace

int main(int argc, char** argv) { return run_main(argc, argv, help, start); }
