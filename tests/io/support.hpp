// What the I/O tests share. FORKLINE_BACKEND chooses the driver of every runtime they make.
#pragma once

#include <forkline/io/tcp.hpp>
#include <forkline/task.hpp>

#include <cstddef>
#include <string>

#include "tests/support/process.hpp"
#include "tests/support/runtime.hpp"
#include "tests/support/task_cases.hpp"

// These define a case that holds for the kernel and for a simulation alike. Its body is a task, and
// uses only forkline's own types. The name may be followed by decorators, as in TEST_CASE.
// NOLINTBEGIN(bugprone-macro-parentheses): parentheses would cut the decorators off.
#define CONTRACT_CASE(name)                                            \
  COROUTINE_CASE(name* doctest::test_suite("contract"), hold_contract, \
                 DOCTEST_ANONYMOUS(task_case_))
#define ONE_WORKER_CONTRACT_CASE(name)                                               \
  COROUTINE_CASE(name* doctest::test_suite("contract"), hold_contract_on_one_worker, \
                 DOCTEST_ANONYMOUS(task_case_))
// NOLINTEND(bugprone-macro-parentheses)

namespace forkline::testing {

/// Whether FORKLINE_TEST_SIMULATED is set. Contract cases then run in simulations.
bool tests_simulation();
/// Whether the calling code runs in one.
bool is_in_simulation();
/// These run `body` as on_each_size() and on_one_worker() do, or else simulate it with many seeds.
void hold_contract(task<> (*body)());
void hold_contract_on_one_worker(task<> (*body)());

/// Asks the kernel, not forkline.
bool machine_has_io_uring();

bool machine_has_ipv6();

/// Returns a pattern in which any lost, repeated or swapped byte shows.
std::string pattern(std::size_t size);

tcp_listener listen_on_loopback();

/// A plain blocking socket, connected to `listener`.
int connect_directly(const tcp_listener& listener);

/// A listener that leaves the next connection unanswered, because its backlog is full.
struct silent_listener {
  silent_listener();

  tcp_listener listener;
  tcp_stream filler;
};

/// A port that refuses connections. It is bound, so neither another program's listener nor the
/// connecting socket itself can be given it meanwhile.
class refusing_port {
public:
  refusing_port();

  [[nodiscard]] address local_address() const;

private:
  detail::io_handle socket_;
};

/// A new directory, which is removed with its contents when this is destroyed. In a simulation it
/// is on the host's disk, and goes with that.
class scratch_directory {
public:
  scratch_directory();
  scratch_directory(const scratch_directory&) = delete;
  scratch_directory& operator=(const scratch_directory&) = delete;
  ~scratch_directory();

  std::string operator/(const std::string& name) const { return path_ + "/" + name; }

private:
  bool is_simulated_;
  std::string path_;
};

/// The two ends of a loopback connection, which belong to no runtime yet.
struct connection {
  connection();
  /// Shrinks the socket buffers, so that a few hundred kilobytes are enough to hold up a writer.
  void shrink_buffers();

  tcp_stream near;
  tcp_stream far;
};

/// This is more than the shrunken buffers hold.
inline constexpr std::size_t too_many_bytes = 1 << 20;

/// Reads once. Yields the bytes, or "error: " and the error's message.
task<std::string> read_some(tcp_stream& from);
task<std::string> read_to_end(tcp_stream& from);
/// These throw on failure.
task<> send_text(tcp_stream& to, std::string text);
task<> send_and_finish(tcp_stream& to, std::string text);
/// Sends back what it reads, until the end.
task<> echo(tcp_stream& peer);

std::string error_text(std::error_code error);

/// On a single worker, this lets the other tasks start their waits, and lets those waits reach the
/// kernel.
task<> settle();

}  // namespace forkline::testing
