// The operations of the matrix. Each describes its result in a few words, which the table states.
#pragma once

#include "tests/io/matrix/specimen.hpp"

namespace forkline::testing::matrix {

namespace results {

/// It succeeded, and moves no bytes.
inline const std::string ok = "ok";
/// It read what the specimen holds.
inline const std::string data = "the right bytes";
/// It read nothing, because the stream has ended.
inline const std::string end = "the end";
/// It wrote the whole payload. If there is a peer, the cell checks that it arrives.
inline const std::string sent = "sent";
/// It wrote some of the payload, and says so.
inline const std::string part = "sent a part";

inline std::string fails(std::error_code error) { return error_text(error); }
inline std::string fails(int number) { return fails({number, std::system_category()}); }

}  // namespace results

/// What an operation is called on.
enum class target : std::uint8_t {
  stream,         // Any byte stream.
  socket_stream,  // A tcp_stream or unix_stream.
  file,
  udp_socket,
  listener,
  number,  // The bare descriptor.
  name,    // A path or an address.
};

struct operation_under_test {
  const char* name;
  direction way;
  target on;
  task<std::string> (*run)(specimen&);
};

/// Returns true if forkline gives this origin and family a class that has the operation.
bool applies(const operation_under_test& operation, family is, origin from);

/// Throws if there is no such operation.
const operation_under_test& operation_named(std::string_view name);

}  // namespace forkline::testing::matrix
