// All of kv_server but main(), as a task that a runtime or a simulated host can run.
#pragma once

#include <forkline/forkline.hpp>

#include "conversation.hpp"
#include "key_commands.hpp"
#include "resp.hpp"
#include "service.hpp"
#include "store.hpp"
#include "topics.hpp"

#include <chrono>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace servers {

inline constexpr std::size_t max_subscriptions = 1024;
inline constexpr std::size_t max_topic_bytes = 1024;
inline constexpr std::string_view fell_behind = "ERR this subscriber fell more than 8 MiB behind";

/// A web page can make a browser send an HTTP request to this port, with commands in its body.
inline bool is_http(std::string_view name) {
  return is(name, "POST") || is(name.substr(0, 5), "Host:");
}

class kv_session {
public:
  kv_session(store& data, topics& hub, forkline::tcp_stream& socket, forkline::event& stopping,
             forkline::duration idle_limit, std::size_t max_pipeline)
      : data_(data), hub_(hub), mail_(hub), client_(socket, stopping, idle_limit, max_pipeline) {}

  forkline::task<> run() {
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
      client_.consume(command.size);  // The words stay valid until the next await.
      if (words.empty()) continue;
      if (is_http(words[0])) break;
      if (is(words[0], "QUIT")) {
        client_.replies += resp::status("OK");
        break;
      }
      client_.replies += execute(words[0], arguments(words).subspan(1));
    }
    co_await client_.hang_up();
  }

private:
  forkline::task<bool> next_command() {
    return mail_.names().empty() ? client_.next_request() : relay_until_command();
  }

  // A subscriber need not send anything, so no idle limit applies. TCP keep-alive detects one that
  // has vanished.
  forkline::task<bool> relay_until_command() {
    for (bool is_open = true;;) {
      if (!mail_.collect(client_.replies)) {
        client_.replies += resp::error(fell_behind);
        co_return false;
      }
      const auto sent = co_await client_.flush();
      if (!sent || !is_open) co_return false;
      if (!client_.input().empty()) co_return co_await client_.next_request();
      const auto woken = co_await forkline::when_any(
          client_.wait_for_input(std::chrono::hours::max()), mail_.wait());
      is_open = std::get<0>(woken).value_or(true);
    }
  }

  std::string execute(std::string_view name, arguments args) {
    if (is(name, "SUBSCRIBE")) return args.empty() ? wrong_count("subscribe") : subscribe(args);
    if (is(name, "UNSUBSCRIBE")) return unsubscribe(args);
    if (is(name, "PING")) return args.size() > 1 ? wrong_count("ping") : ping(args);
    if (!mail_.names().empty()) {
      return resp::error("ERR a subscriber may only SUBSCRIBE, UNSUBSCRIBE, PING and QUIT");
    }
    if (is(name, "GET")) return get(data_, args);
    if (is(name, "SET")) return set(data_, args);
    if (is(name, "INCR")) return increment(data_, args);
    if (is(name, "DEL")) return erase(data_, args);
    if (is(name, "PUBLISH")) return args.size() != 2 ? wrong_count("publish") : publish(args);
    return resp::error("ERR unknown command '" + std::string(name.substr(0, 128)) + "'");
  }

  [[nodiscard]] std::string ping(arguments args) const {
    const std::string text = resp::bulk(args.empty() ? "" : args[0]);
    if (!mail_.names().empty()) return resp::array_of(2) + resp::bulk("pong") + text;
    return args.empty() ? resp::status("PONG") : text;
  }

  std::string publish(arguments args) {
    const std::string topic(args[0]);
    return resp::integer(hub_.publish(topic, notice("message", topic) + resp::bulk(args[1])));
  }

  static std::string notice(std::string_view kind, std::string_view topic) {
    return resp::array_of(3) + resp::bulk(kind) + resp::bulk(topic);
  }

  std::string subscribe(arguments names) {
    std::string reply;
    for (const std::string_view name : names) {
      const std::string topic(name);
      const bool is_one_too_many =
          mail_.names().size() == max_subscriptions && !mail_.names().contains(topic);
      if (topic.size() > max_topic_bytes || is_one_too_many) {
        return reply + resp::error("ERR the limit is 1024 channels, with names of 1 KiB");
      }
      mail_.join(topic);
      reply += notice("subscribe", name) + resp::integer(mail_.names().size());
    }
    return reply;
  }

  std::string unsubscribe(arguments args) {
    std::vector<std::string> names(args.begin(), args.end());
    if (names.empty()) names.assign(mail_.names().begin(), mail_.names().end());
    if (names.empty()) {
      return resp::array_of(3) + resp::bulk("unsubscribe").append(resp::null) + resp::integer(0);
    }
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
  conversation<forkline::tcp_stream> client_;
};

inline forkline::task<> kv_server(command_line line, console prints = {}) {
  const settings chosen(line, "127.0.0.1:6379");
  store data(line.take_number("--max-memory", std::size_t{1} << 30));
  const auto max_pipeline = line.take_number("--max-pipeline", std::size_t{64} << 20);
  line.refuse_the_rest();
  topics hub;

  const auto handler = [&](forkline::tcp_stream socket,
                           forkline::event& stopping) -> forkline::task<> {
    static_cast<void>(socket.set_keep_alive(true));
    kv_session client(data, hub, socket, stopping, chosen.idle_limit, max_pipeline);
    co_await client.run();
  };
  co_await forkline::when_any(serve_until_signal(chosen, handler, prints), data.sweep());
}

}  // namespace servers
