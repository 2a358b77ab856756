// The descriptors that the matrix tests, and the things that can happen to them.
//
// The test's own thread plays everything outside the program: the peer, and any process that shares
// the descriptor. It uses plain system calls, so that forkline is not checked against itself.
#pragma once

#include <forkline/io/file.hpp>
#include <forkline/io/tcp.hpp>
#include <forkline/io/udp.hpp>
#include <forkline/io/unix_socket.hpp>

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tests/io/support.hpp"

namespace forkline::testing::matrix {

/// Whether the operation under test takes from its descriptor or gives to it.
enum class direction : std::uint8_t { input, output };

/// How forkline came by the descriptor.
enum class origin : std::uint8_t {
  made,             // By connect(), bind(), pair() or make_pipe().
  opened,           // By file::open().
  adopted,          // By the adopt() of the socket's own class.
  adopted_as_file,  // By file::adopt().
  standard,         // By standard_input() or standard_output().
};

enum class family : std::uint8_t {
  tcp,
  unix_stream,
  udp,
  pipe,
  fifo,
  unopened_fifo,  // No writer has opened it yet.
  terminal,
  terminal_master,
  eventfd,
  regular,
  fixed_path,  // A device, a directory or a file of /proc.
  tcp_listener,
  unix_listener,
  tcp_server,  // There is no descriptor yet, only a listener to connect to.
  unix_server,
};

struct kind {
  const char* name;
  family is;
  std::vector<origin> origins;
  const char* path = nullptr;
};

/// Closes its descriptor when it is destroyed.
class raw_fd {
public:
  raw_fd() = default;
  /// Throws if `fd` is the result of a call that failed.
  explicit raw_fd(int fd);
  raw_fd(raw_fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  raw_fd& operator=(raw_fd other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~raw_fd();

  operator int() const noexcept { return fd_; }

private:
  int fd_ = -1;
};

/// Returns the result of a system call, or throws its error.
long must(long returned);

/// What is fed to a reader, or written by a writer. An eventfd takes exactly this many bytes.
inline constexpr std::string_view message = "8 bytes!";

class specimen {
public:
  /// Makes the descriptor. Unless forkline makes or opens it, forkline has yet to see it.
  specimen(runtime& pool, const kind& of, origin from, direction towards);

  /// Gives forkline the descriptor, if it does not have it yet.
  void hand_over();

  [[nodiscard]] bool is_socket() const noexcept;
  /// The object under test, which must be a T.
  template <class T>
  T& as() const {
    return *static_cast<T*>(object.get());
  }

  runtime& pool;
  const kind& what;
  const origin source;
  const direction way;

  std::shared_ptr<detail::io_object> object;
  raw_fd near;  // The same open file as the object's, unless file::open() made another.
  raw_fd far;   // The peer's end.
  std::vector<raw_fd> clients;
  std::optional<scratch_directory> scratch;
  std::optional<refusing_port> closed_port;
  std::string path;
  address peer;

  /// What reading to the end must give. It is empty if the bytes are random.
  std::string content{message};
  /// What an operation has to write.
  std::string_view payload = message;
  /// The count that write_all() keeps.
  std::size_t written = 0;
  /// How many bytes of filler the peer has yet to read.
  std::size_t filler = 0;
  /// Whether the operation has started.
  bool is_in_use = false;

private:
  template <class Object>
  void keep_or_release(Object made);
  template <class Object>
  void keep(result<Object> made);

  void make_tcp();
  void make_udp();
  void make_pipe_ends();
  void make_terminal();
  void make_named();
  void make_listener();
  void duplicate_as_standard();
};

/// Something that puts a descriptor into a state, or that ends a wait.
struct event {
  const char* name;
  void (*happen)(specimen&);
};

namespace events {

/// The peer sends `message`, or a client connects.
extern const event feed;
/// The peer sends `message`, and closes its end.
extern const event feed_and_hang_up;
/// There is no room left to write, or to connect.
extern const event fill;
/// The peer takes what `fill` put in.
extern const event drain;
/// The payload becomes larger than the room.
extern const event large_payload;
/// Nothing changes, except that the peer reads the payload, as it does after any write.
extern const event peer_reads;
extern const event peer_shuts_writing;
extern const event peer_shuts_reading;
extern const event shut_writing;
extern const event hang_up;
/// The peer resets the connection. For a listener, a client connects and then does so.
extern const event reset;
/// A datagram is refused, so that ECONNREFUSED is pending.
extern const event refuse;
/// With IP_RECVERR, a refusal has been reported but is still in the error queue. poll() reports
/// POLLERR for as long as it is.
extern const event queue_error;
/// Bytes or room come, and another process takes them before the worker can.
extern const event rival_is_first;
/// The program closes the object.
extern const event close_object;

}  // namespace events

/// Reads from the peer's end what was written after the filler, up to `size` bytes. It returns
/// fewer if no more come.
std::string collect(specimen& from, std::size_t size);

}  // namespace forkline::testing::matrix
