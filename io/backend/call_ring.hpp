// A ring makes many calls for the price of one, and reads from a disk without a thread.
//
// No socket ever waits in a ring. Such a request would keep a closed socket's port, spin on events
// that it did not ask for, stall whenever its submitter waits for a disk, and need cancelling. So a
// socket's call is one that ends at once, with -EAGAIN if need be, and nothing is ever cancelled.
//
// Writes and syncs of files go to the blocking pool. The kernel would give them to its own threads,
// which is no quicker, and where they could not be cancelled while they queue.
#pragma once

#include "io/core/io_driver.hpp"

#include <memory>
#include <string>
#include <vector>

namespace forkline::detail {

/// Any thread may use a ring, but only one at a time.
class call_ring {
public:
  virtual ~call_ring() = default;

  /// It is readable while a call has ended that run() has not collected.
  [[nodiscard]] virtual int fd() const noexcept = 0;

  /// Starts the calls, which empties `calls`. Then it sets the outcome of every entry whose call
  /// has ended, and moves it to `ended`. The outcome is -EAGAIN if the ring could not make the
  /// call.
  virtual void run(entry_list& calls, entry_list& ended) noexcept = 0;
};

/// Sets `description` to say what kind of rings the kernel gave. If it cannot make them all, it
/// throws a std::system_error that names the call that failed.
[[nodiscard]] std::vector<std::unique_ptr<call_ring>> make_urings(std::size_t count,
                                                                  std::string& description);

}  // namespace forkline::detail
