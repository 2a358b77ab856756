// The two ends of a memory_stream share a memory_link, in which one mutex guards both directions.
// An operation that cannot go on resets its event under that mutex, and then waits for the event.
// Every change of state sets the events that it concerns under the same mutex, so no wake is lost.
#include <forkline/detail/await/cancellation_point.hpp>
#include <forkline/event.hpp>
#include <forkline/io/detail/stream/byte_queue.hpp>
#include <forkline/io/memory_stream.hpp>
#include <forkline/propagate.hpp>
#include <forkline/sleep.hpp>

#include <algorithm>
#include <array>
#include <chrono>
#include <mutex>
#include <optional>

#include "runtime/simulation/seeded_random.hpp"

namespace forkline {
namespace detail {

class memory_link {
public:
  explicit memory_link(const memory_stream_options& options)
      : options_(options), random_(seed_from_simulation(options.seed)) {}

  static task<result<std::size_t>> read(std::shared_ptr<memory_link> link, std::size_t side,
                                        mutable_buffer room) {
    if (!link) co_return errc::closed;
    const exclusive_use::guard claim(
        link->ends_[side].reader,
        "two readers at once on one stream: await the first read before starting another");
    co_await or_end(link->delay());
    while (true) {
      if (const outcome done = link->try_read(side, room)) co_return *done;
      co_await or_end(link->ends_[side].may_read.wait());
    }
  }

  static task<result<std::size_t>> write(std::shared_ptr<memory_link> link, std::size_t side,
                                         const_buffer bytes) {
    if (!link) co_return errc::closed;
    co_await or_end(link->delay());
    while (true) {
      if (const outcome done = link->try_write(side, bytes)) co_return *done;
      co_await or_end(link->ends_[side].may_write.wait());
    }
  }

  result<> shutdown_write(std::size_t side) noexcept {
    const std::lock_guard guard(mutex_);
    if (ends_[side].is_closed) return errc::closed;
    ends_[side].has_written_all = true;
    wake_all();
    return {};
  }

  void close(std::size_t side) noexcept {
    const std::lock_guard guard(mutex_);
    ends_[side].is_closed = ends_[side].has_written_all = true;
    wake_all();
  }

  void reset() noexcept {
    const std::lock_guard guard(mutex_);
    is_reset_ = true;
    wake_all();
  }

private:
  /// It is empty if the operation has to wait.
  using outcome = std::optional<result<std::size_t>>;

  struct end {
    byte_queue unread;
    event may_read;
    event may_write;
    exclusive_use reader;
    bool has_written_all = false;
    bool is_closed = false;
  };

  task<> delay() {
    const auto longest = static_cast<std::uint64_t>(options_.max_delay.nanoseconds());
    if (longest == 0) co_return co_await or_end(cancellation_point());
    std::unique_lock guard(mutex_);
    const std::chrono::nanoseconds span(random_.below(longest + 1));
    guard.unlock();
    co_await or_end(sleep_for(span));
  }

  outcome try_read(std::size_t side, mutable_buffer room) {
    const std::lock_guard guard(mutex_);
    end& own = ends_[side];
    end& peer = ends_[1 - side];
    if (const std::error_code error = failure_at(own)) return error;
    if (room.empty() || (own.unread.empty() && peer.has_written_all)) return std::size_t{0};
    if (own.unread.empty()) {
      own.may_read.reset();
      return std::nullopt;
    }
    if (resets_now()) return failure_at(own);
    peer.may_write.set();
    return own.unread.take(room.first(shortened(std::min(room.size(), own.unread.size()))));
  }

  outcome try_write(std::size_t side, const_buffer bytes) {
    const std::lock_guard guard(mutex_);
    end& own = ends_[side];
    end& peer = ends_[1 - side];
    if (const std::error_code error = failure_at(own)) return error;
    if (own.has_written_all || peer.is_closed) return make_error_code(std::errc::broken_pipe);
    const std::size_t room = options_.capacity - peer.unread.size();
    if (room == 0) {
      own.may_write.reset();
      return std::nullopt;
    }
    if (resets_now()) return failure_at(own);
    const std::size_t count = shortened(std::min(room, bytes.size()));
    peer.unread.append(bytes.first(count));
    peer.may_read.set();
    return count;
  }

  std::error_code failure_at(const end& own) const noexcept {
    if (own.is_closed) return errc::closed;
    return is_reset_ ? make_error_code(std::errc::connection_reset) : std::error_code();
  }

  bool resets_now() noexcept {
    is_reset_ = options_.reset_one_in != 0 && random_.one_in(options_.reset_one_in);
    if (is_reset_) wake_all();
    return is_reset_;
  }

  std::size_t shortened(std::size_t count) noexcept {
    return options_.short_transfers && random_.one_in(2) ? 1 + random_.below(count) : count;
  }

  void wake_all() noexcept {
    for (end& each : ends_) {
      each.may_read.set();
      each.may_write.set();
    }
  }

  const memory_stream_options options_;
  std::mutex mutex_;
  seeded_random random_;
  std::array<end, 2> ends_;
  bool is_reset_ = false;
};

}  // namespace detail

std::pair<memory_stream, memory_stream> memory_stream::pair(memory_stream_options options) {
  if (options.capacity == 0) {
    throw usage_error("memory_stream_options::capacity must be at least 1");
  }
  if (options.max_delay.nanoseconds() < 0) {
    throw usage_error("memory_stream_options::max_delay must not be negative");
  }
  const auto link = std::make_shared<detail::memory_link>(options);
  return {memory_stream(link, 0), memory_stream(link, 1)};
}

memory_stream& memory_stream::operator=(memory_stream&& other) noexcept {
  if (this == &other) return *this;
  close();
  link_ = std::move(other.link_);
  side_ = other.side_;
  writable_base::operator=(std::move(other));
  return *this;
}

task<result<std::size_t>> memory_stream::read(mutable_buffer room) {
  return detail::memory_link::read(link_, side_, room);
}

task<result<std::size_t>> memory_stream::write_some(const_buffer bytes) {
  return detail::memory_link::write(link_, side_, bytes);
}

result<> memory_stream::shutdown_write() noexcept {
  return link_ ? link_->shutdown_write(side_) : errc::closed;
}

void memory_stream::close() noexcept {
  if (link_) link_->close(side_);
}

void memory_stream::reset() noexcept {
  if (link_) link_->reset();
}

}  // namespace forkline
