#include <forkline/detail/base/error_sink.hpp>

#include <doctest/doctest.h>

#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

/// Reports an error with no handler. Returns the bytes of each write to stderr.
std::vector<std::string> writes_for(const std::string& message) {
  std::array<int, 2> ends{};
  REQUIRE(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK, 0, ends.data()) == 0);
  const int original = dup(STDERR_FILENO);
  dup2(ends[1], STDERR_FILENO);
  forkline::detail::report_error(nullptr, std::make_exception_ptr(std::runtime_error(message)));
  dup2(original, STDERR_FILENO);

  std::vector<std::string> writes;
  std::array<char, std::size_t{2} * PIPE_BUF> packet{};
  for (ssize_t size = 0; (size = read(ends[0], packet.data(), packet.size())) > 0;) {
    writes.emplace_back(packet.data(), static_cast<std::size_t>(size));
  }
  for (const int fd : {original, ends[0], ends[1]}) close(fd);
  return writes;
}

}  // namespace

TEST_CASE("the default on_error prints a line with one write") {
  const std::string heading = "forkline: unobserved error: ";
  CHECK(writes_for("two\r\nlines") == std::vector{heading + "two  lines\n"});
  const std::string longest(PIPE_BUF - heading.size() - 1, 'x');
  CHECK(writes_for(longest) == std::vector{heading + longest + '\n'});
  CHECK(writes_for(longest + "yz") == std::vector<std::string>{heading + longest + 'y', "z\n"});
}
