// The contents of a simulated file: what a read sees, what is on the disk, and the list of changes
// that leads from the one to the other.
#pragma once

#include "io/simulated/disk/sparse_bytes.hpp"

#include <deque>

namespace forkline::detail {

class choice_stream;

/// What a crash has taken from one file.
struct lost_data {
  std::uint64_t unsynced_bytes = 0;
  std::uint64_t bytes_of_failed_syncs = 0;
  bool includes_resize = false;
  /// The file has kept its size, so zeros or older bytes stand where the lost ones were.
  bool leaves_gap = false;
};

class file_data {
public:
  [[nodiscard]] const sparse_bytes& visible() const noexcept { return visible_; }
  /// These do what those of sparse_bytes do.
  std::size_t write(std::uint64_t offset, std::string bytes, std::size_t room);
  void resize(std::uint64_t size);

  /// Counts every change so far. A sync passes on the count at which it began.
  [[nodiscard]] std::uint64_t changes() const noexcept { return synced_ + unsynced_.size(); }
  void sync(std::uint64_t count);
  /// As Linux does, this gives up on those writes. They stay visible, but never reach the disk.
  void fail_sync(std::uint64_t count) noexcept;
  [[nodiscard]] std::uint64_t failed_syncs() const noexcept { return failed_syncs_; }

  [[nodiscard]] bool is_durable() const noexcept { return unsynced_.empty() && given_up_ == 0; }
  /// Makes at most one choice. Afterwards the file is durable.
  lost_data lose_power(choice_stream& fate);

private:
  /// Without bytes, it sets the size to `offset`.
  struct change {
    [[nodiscard]] std::uint64_t length() const noexcept { return bytes.empty() ? 1 : bytes.size(); }

    std::uint64_t offset;
    std::string bytes;
  };

  /// A range of the unsynced changes, laid end to end by their length().
  struct loss {
    std::uint64_t from = 0;
    std::uint64_t to = 0;
    bool keeps_size = false;
  };

  [[nodiscard]] loss choose_loss(choice_stream& fate) const;
  /// Takes the oldest change to the disk, except for `part`, which counts from its start.
  void store_oldest(loss part, lost_data& lost);

  sparse_bytes visible_;
  sparse_bytes durable_;
  std::deque<change> unsynced_;
  std::uint64_t synced_ = 0;         // The changes that have left `unsynced_`.
  std::uint64_t failed_before_ = 0;  // The writes among this many changes never reach the disk.
  std::uint64_t given_up_ = 0;       // The bytes of such writes that have left `unsynced_`.
  std::uint64_t failed_syncs_ = 0;
};

}  // namespace forkline::detail
