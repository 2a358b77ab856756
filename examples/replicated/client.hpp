// The client of a replicated store, of which there is one at a time. It asks every replica, and
// needs answers from a majority. Any two majorities share a replica, so a read finds every write
// that has succeeded.
#pragma once

#include "replica.hpp"

#include <forkline/when_all.hpp>

#include <algorithm>
#include <optional>
#include <vector>

namespace replicated {

class client {
public:
  /// Each replica is "HOST:PORT".
  explicit client(std::vector<std::string> replicas) : replicas_(std::move(replicas)) {}

  /// After false, the value may have been stored or not.
  task<bool> put(std::string key, std::string value) {
    const std::string request = "PUT " + key + ' ' + std::to_string(++version_) + ' ' + value;
    const std::vector<std::string> replies = co_await ask_all(request);
    co_return is_majority(std::ranges::count(replies, "OK"));
  }

  /// Yields nothing if too few replicas answer.
  task<std::optional<std::string>> get(std::string key) {
    const std::string request = "GET " + key;
    const std::vector<std::string> replies = co_await ask_all(request);
    if (!is_majority(replies.size())) co_return std::nullopt;
    versioned newest;
    for (const std::string& reply : replies) {
      versioned held;
      std::istringstream(reply) >> held.version >> held.value;
      if (held.version > newest.version) newest = held;
    }
    co_return newest.value;
  }

private:
  [[nodiscard]] bool is_majority(std::size_t count) const { return count > replicas_.size() / 2; }

  static task<result<std::string>> ask(std::string replica, std::string request) {
    forkline::tcp_stream server = co_await propagate(forkline::tcp_stream::connect(replica));
    request += '\n';
    co_await propagate(server.write_all(request));
    forkline::buffered_reader lines(server);
    co_return co_await lines.read_line();
  }

  static task<result<std::string>> ask_briefly(std::string replica, std::string request) {
    co_return co_await forkline::timeout(std::chrono::milliseconds(100), ask(replica, request));
  }

  task<std::vector<std::string>> ask_all(std::string request) {
    std::vector<task<result<std::string>>> asks;
    asks.reserve(replicas_.size());
    for (const std::string& replica : replicas_) asks.push_back(ask_briefly(replica, request));
    const auto answers = co_await forkline::when_all(std::move(asks));
    std::vector<std::string> replies;
    for (const result<std::string>& answer : answers) {
      if (answer) replies.push_back(*answer);
    }
    co_return replies;
  }

  std::vector<std::string> replicas_;
  std::uint64_t version_ = 0;
};

}  // namespace replicated
