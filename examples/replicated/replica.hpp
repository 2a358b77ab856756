// One replica of a key-value store. It is ordinary server code, and knows nothing of simulation.
//
//   PUT KEY VERSION VALUE   is answered by OK once the value is on the disk, or by ERROR
//   GET KEY                 is answered by VERSION VALUE, where version 0 means that there is none
#pragma once

#include <forkline/io/buffered_reader.hpp>
#include <forkline/io/file.hpp>
#include <forkline/io/serve.hpp>
#include <forkline/io/signal_set.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/mutex.hpp>
#include <forkline/propagate.hpp>
#include <forkline/sleep.hpp>
#include <forkline/timeout.hpp>

#include <chrono>
#include <csignal>
#include <cstdint>
#include <map>
#include <sstream>
#include <string>
#include <utility>

namespace replicated {

using forkline::propagate;
using forkline::result;
using forkline::task;

/// Keys and values are single words.
struct versioned {
  std::uint64_t version = 0;
  std::string value = "-";
};

struct replica_options {
  std::string address = "0.0.0.0:7000";
  std::string directory = "/tmp";
  /// The bug. It makes a PUT faster, and no test without a power cut can tell.
  bool acks_before_sync = false;
};

class replica {
public:
  explicit replica(replica_options options) : options_(std::move(options)) {}

  /// Serves until SIGTERM.
  task<result<>> run() {
    forkline::signal_set signals{SIGTERM};
    for (result<> opened = co_await recover(); !opened; opened = co_await recover()) {
      co_await forkline::sleep_for(std::chrono::milliseconds(100));
    }
    auto listener = forkline::tcp_listener::bind(options_.address);
    if (!listener) co_return listener.error();
    const auto handler = [this](forkline::tcp_stream client) -> task<> {
      // If the client has gone, there is nobody to tell.
      static_cast<void>(co_await forkline::timeout(std::chrono::seconds(5), answer(client)));
    };
    co_await propagate(forkline::serve(*std::move(listener), handler, signals.next()));
    co_return result<>();
  }

private:
  static std::string checksum_of(const std::string& text) {
    std::uint32_t hash = 2166136261;  // FNV-1a
    for (const char letter : text) hash = (hash ^ static_cast<unsigned char>(letter)) * 16777619;
    return std::to_string(hash);
  }

  /// A crash can leave any part of the log's end missing or zeroed. So each record has a checksum,
  /// and starts a new line.
  task<result<>> recover() {
    const std::string path = options_.directory + "/store.log";
    log_ = co_await propagate(forkline::file::open(path, forkline::file_mode::append));
    forkline::file directory = co_await propagate(forkline::file::open(options_.directory));
    co_await propagate(directory.sync());  // Otherwise a crash could lose the log's name.
    std::istringstream records(co_await propagate(forkline::read_file(path)));
    for (std::string line; std::getline(records, line);) {
      const std::string entry = line.substr(0, line.rfind(' '));
      if (line == entry + ' ' + checksum_of(entry)) apply(entry);
    }
    co_return result<>();
  }

  /// `entry` is "KEY VERSION VALUE".
  void apply(const std::string& entry) {
    std::string key;
    versioned fresh;
    std::istringstream(entry) >> key >> fresh.version >> fresh.value;
    if (fresh.version > values_[key].version) values_[key] = std::move(fresh);
  }

  task<result<>> answer(forkline::tcp_stream& client) {
    forkline::buffered_reader lines(client);
    const std::string request = co_await propagate(lines.read_line());
    // Only one of two syncs that overlap is told of a failure, so requests take turns.
    const auto guard = co_await lock_.scoped_lock();
    std::string reply = "ERROR\n";
    if (request.starts_with("GET ")) {
      const auto found = values_.find(request.substr(4));
      const versioned held = found != values_.end() ? found->second : versioned();
      reply = std::to_string(held.version) + ' ' + held.value + '\n';
    } else if (request.starts_with("PUT ")) {
      const result<> stored = co_await store(request.substr(4));
      if (stored) reply = "OK\n";
    }
    co_await propagate(client.write_all(reply));
    if (options_.acks_before_sync && reply == "OK\n") co_await propagate(log_.sync_data());
    co_return result<>();
  }

  task<result<>> store(std::string entry) {
    const std::string record = '\n' + entry + ' ' + checksum_of(entry) + '\n';
    co_await propagate(log_.write_all(record));
    if (!options_.acks_before_sync) co_await propagate(log_.sync_data());
    apply(entry);
    co_return result<>();
  }

  const replica_options options_;
  forkline::mutex lock_;
  forkline::file log_;
  std::map<std::string, versioned> values_;
};

inline task<result<>> run_replica(replica_options options) {
  replica server(std::move(options));
  co_return co_await server.run();
}

}  // namespace replicated
