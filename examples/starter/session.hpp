// The handler for one connection: it answers each line in capitals.
#pragma once

#include <forkline/forkline.hpp>

#include <cctype>
#include <chrono>
#include <string>
#include <utility>

/// How long a client may take to send a line, and to read the answer.
inline constexpr std::chrono::seconds idle_limit{30};

inline std::string answer(std::string line) {
  for (char& c : line) c = static_cast<char>(std::toupper(static_cast<unsigned char>(c)));
  return line + "\n";
}

/// Returning closes the connection.
template <forkline::duplex_stream Stream>
forkline::task<> session(Stream client, forkline::event& stopping) {
  forkline::buffered_reader reader(client);
  while (true) {
    auto [line, stopped] = co_await forkline::when_any(
        forkline::timeout(idle_limit, reader.read_line()), stopping.wait());
    if (!line || !line->has_value()) co_return;
    const auto sent =
        co_await forkline::timeout(idle_limit, client.write_all(answer(line->value())));
    if (!sent || stopped) co_return;
  }
}
