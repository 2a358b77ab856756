#include "tests/io/matrix/operations.hpp"

#include <forkline/io/copy.hpp>
#include <forkline/io/read_all.hpp>
#include <forkline/io/readiness.hpp>
#include <forkline/io/send_file.hpp>

#include <sys/mman.h>
#include <unistd.h>

namespace forkline::testing::matrix {
namespace {

using any_bytes = detail::byte_stream;
using room = std::array<char, message.size()>;
using report = task<std::string>;

/// This is more than any specimen holds, unless it is endless.
constexpr std::size_t read_limit = 32 * 1024;

template <class T>
std::string status(const result<T>& done, const std::string& success = results::ok) {
  return done ? success : results::fails(done.error());
}

/// Compares `bytes` with the start of the specimen's content, up to `most` bytes.
std::string judge_input(const specimen& it, std::string_view bytes, std::size_t most) {
  if (bytes.empty()) return results::end;
  const bool is_right =
      it.content.empty() ? bytes.size() == most : bytes == it.content.substr(0, most);
  return is_right ? results::data : "other bytes: " + std::string(bytes.substr(0, 40));
}

std::string judge_read(const specimen& it, const result<std::size_t>& size, const room& bytes) {
  if (!size) return results::fails(size.error());
  return judge_input(it, {bytes.data(), *size}, bytes.size());
}

template <class Count>
std::string judge_write(const specimen& it, const result<Count>& size) {
  if (!size) return results::fails(size.error());
  if (*size == it.payload.size()) return results::sent;
  return *size != 0 && *size < it.payload.size() ? results::part : std::to_string(*size);
}

std::array<const_buffer, 3> parts_of(std::string_view payload) {
  return {payload.substr(0, 3), const_buffer(), payload.substr(3)};
}

file file_holding(std::string_view bytes) {
  file made = file::adopt(memfd_create("matrix", MFD_CLOEXEC)).value();
  must(pwrite(made.native_handle(), bytes.data(), bytes.size(), 0));
  return made;
}

report read_some_bytes(specimen& it) {
  room bytes{};
  const auto size = co_await it.as<any_bytes>().read(bytes);
  co_return judge_read(it, size, bytes);
}

report read_at_start(specimen& it) {
  room bytes{};
  const auto size = co_await it.as<file>().read_at(0, bytes);
  co_return judge_read(it, size, bytes);
}

report read_by_path(specimen& it) {
  const auto all = co_await read_file(it.path, read_limit);
  co_return all ? judge_input(it, *all, read_limit) : results::fails(all.error());
}

report copy_from(specimen& it) {
  file sink = file_holding("");
  const auto size = co_await copy(it.as<any_bytes>(), sink);
  if (!size) co_return results::fails(size.error());
  std::string bytes(*size, '\0');
  must(pread(sink.native_handle(), bytes.data(), bytes.size(), 0));
  co_return judge_input(it, bytes, read_limit);
}

report send_as_file(specimen& it, std::optional<std::uint64_t> count) {
  auto ends = unix_stream::pair().value();
  const auto size = co_await send_file(ends.first, it.as<file>(), 0, count);
  if (!size) co_return results::fails(size.error());
  ends.first.close();
  const auto bytes = co_await read_all(ends.second, read_limit);
  if (bytes.value().size() != *size) co_return "a wrong count";
  co_return judge_input(it, *bytes, count.value_or(read_limit));
}

report receive_one(specimen& it) {
  room bytes{};
  const auto got = co_await it.as<udp_socket>().recv(bytes);
  co_return got ? judge_read(it, got->size, bytes) : results::fails(got.error());
}

report receive_many(specimen& it) {
  std::array<room, 2> bytes{};
  const std::array<mutable_buffer, 2> rooms{bytes[0], bytes[1]};
  std::array<datagram, 2> got;
  const auto count = co_await it.as<udp_socket>().recv_many(rooms, got);
  if (!count) co_return results::fails(count.error());
  co_return *count == 1 ? judge_read(it, got[0].size, bytes[0]) : "a wrong count";
}

report send_many(specimen& it) {
  const std::array<outgoing_datagram, 2> halves{
      {{it.payload.substr(0, 3)}, {it.payload.substr(3)}}};
  const auto count = co_await it.as<udp_socket>().send_many(halves);
  co_return status(count, count.value_or(0) == 2 ? results::sent : results::part);
}

report accept_one(specimen& it) {
  if (it.what.is == family::unix_listener)
    co_return status(co_await it.as<unix_listener>().accept());
  const auto accepted = co_await it.as<tcp_listener>().accept();
  co_return accepted ? status(accepted->peer_address()) : results::fails(accepted.error());
}

report connect_one(specimen& it) {
  if (it.what.is == family::unix_server) co_return status(co_await unix_stream::connect(it.path));
  co_return status(co_await tcp_stream::connect(it.peer));
}

report name_peer(specimen& it) {
  const result<address> peer = it.as<tcp_stream>().peer_address();
  co_return status(peer, peer.value_or(address()) == it.peer ? results::ok : "another address");
}

report write_some_bytes(specimen& it) {
  co_return judge_write(it, co_await it.as<any_bytes>().write(it.payload));
}

report write_some_parts(specimen& it) {
  const auto parts = parts_of(it.payload);
  co_return judge_write(it, co_await it.as<any_bytes>().write_vectored(parts));
}

report write_all_bytes(specimen& it) {
  co_return status(co_await it.as<any_bytes>().write_all(it.payload), results::sent);
}

/// If this has been interrupted before, it continues from the count.
report write_all_counted(specimen& it) {
  const std::string_view rest = it.payload.substr(it.written);
  const auto done = co_await it.as<any_bytes>().write_all(rest, it.written);
  co_return status(done, it.written == it.payload.size() ? results::sent : "a wrong count");
}

report write_all_parts(specimen& it) {
  const auto parts = parts_of(it.payload);
  co_return status(co_await it.as<any_bytes>().write_all_vectored(parts), results::sent);
}

report copy_to(specimen& it) {
  file source = file_holding(it.payload);
  co_return judge_write(it, co_await copy(source, it.as<any_bytes>()));
}

report send_file_to(specimen& it) {
  const file source = file_holding(it.payload);
  co_return judge_write(it, co_await send_file(it.as<detail::socket_stream>(), source));
}

report measure(specimen& it) {
  const auto size = co_await it.as<file>().size();
  co_return status(size, "size " + std::to_string(size.value_or(0)));
}

std::string count_text(const result<std::size_t>& size) {
  return status(size, size.value_or(0) == 0 ? results::ok : "a wrong count");
}

constexpr direction in = direction::input;
constexpr direction out = direction::output;

// clang-format off
const std::vector<operation_under_test> all_operations{
  {"read", in, target::stream, read_some_bytes},
  {"read_nothing", in, target::stream, [](specimen& it) -> report {
     co_return count_text(co_await it.as<any_bytes>().read({})); }},
  {"wait_readable", in, target::stream, [](specimen& it) -> report {
     co_return status(co_await it.as<any_bytes>().wait_readable()); }},
  {"free_wait_readable", in, target::number, [](specimen& it) -> report {
     co_return status(co_await wait_readable(it.near)); }},
  {"read_at", in, target::file, read_at_start},
  {"read_file", in, target::name, read_by_path},
  {"copy_from", in, target::stream, copy_from},
  {"send_file_from", in, target::file, [](specimen& it) { return send_as_file(it, {}); }},
  {"send_file_part_from", in, target::file, [](specimen& it) {
     return send_as_file(it, message.size()); }},
  {"size", in, target::file, measure},
  {"write_to_input", in, target::file, write_some_bytes},
  {"recv", in, target::udp_socket, receive_one},
  {"recv_many", in, target::udp_socket, receive_many},
  {"accept", in, target::listener, accept_one},
  {"peer_address", in, target::socket_stream, name_peer},

  {"write", out, target::stream, write_some_bytes},
  {"write_nothing", out, target::stream, [](specimen& it) -> report {
     co_return count_text(co_await it.as<any_bytes>().write({})); }},
  {"write_vectored", out, target::stream, write_some_parts},
  {"write_all", out, target::stream, write_all_bytes},
  {"write_all_counted", out, target::stream, write_all_counted},
  {"write_all_vectored", out, target::stream, write_all_parts},
  {"free_wait_writable", out, target::number, [](specimen& it) -> report {
     co_return status(co_await wait_writable(it.near)); }},
  {"write_all_at", out, target::file, [](specimen& it) -> report {
     co_return status(co_await it.as<file>().write_all_at(0, it.payload), results::sent); }},
  {"sync", out, target::file, [](specimen& it) -> report {
     co_return status(co_await it.as<file>().sync()); }},
  {"sync_data", out, target::file, [](specimen& it) -> report {
     co_return status(co_await it.as<file>().sync_data()); }},
  {"copy_to", out, target::stream, copy_to},
  {"send_file_to", out, target::socket_stream, send_file_to},
  {"read_from_output", out, target::file, read_some_bytes},
  {"send", out, target::udp_socket, [](specimen& it) -> report {
     co_return status(co_await it.as<udp_socket>().send(it.payload), results::sent); }},
  {"send_many", out, target::udp_socket, send_many},
  {"connect", out, target::name, connect_one},
};
// clang-format on

}  // namespace

bool applies(const operation_under_test& operation, family is, origin from) {
  const bool has_own_class = from == origin::made || from == origin::adopted;
  switch (operation.on) {
    case target::stream:
      return !has_own_class || is != family::udp;
    case target::socket_stream:
      return has_own_class && (is == family::tcp || is == family::unix_stream);
    case target::file:
      return from == origin::opened || from == origin::adopted_as_file;
    case target::udp_socket:
      return has_own_class && is == family::udp;
    case target::listener:
      return has_own_class;
    case target::number:  // Once with O_NONBLOCK, and once without.
      return from == origin::made || from == origin::standard;
    case target::name:
      return from == origin::opened || is >= family::tcp_server;
  }
  return false;
}

const operation_under_test& operation_named(std::string_view name) {
  for (const operation_under_test& each : all_operations) {
    if (each.name == name) return each;
  }
  throw std::invalid_argument("no operation is named " + std::string(name));
}

}  // namespace forkline::testing::matrix
