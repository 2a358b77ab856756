#include "io/simulated/disk/disk_file.hpp"

#include "io/simulated/disk/volume.hpp"
#include "io/simulated/machine.hpp"
#include "io/simulated/request_bytes.hpp"
#include "runtime/base/describe.hpp"
#include "runtime/base/escape.hpp"

#include <fcntl.h>

namespace forkline::detail {
namespace {

/// This is more than a story shows of one write.
constexpr std::size_t sample_bytes = 256;

/// A read completes at once. A write or a sync takes effect when its delay has passed, so that a
/// crash can come first.
class disk_file final : public open_file {
public:
  disk_file(volume& disk, inode_ptr node, std::string path, int flags)
      : disk_(disk), node_(std::move(node)), path_(std::move(path)), flags_(flags) {
    disk_.hold(*node_);
  }

private:
  std::int64_t perform(const io_request& request) override {
    if (request.action == io_action::read) return read(request);
    if (is_write(request)) return begin_write(request);
    return request.action == io_action::sync ? begin_sync(request) : 0;  // A file is always ready.
  }

  duration delay_of(const io_request& request) const override {
    const simulated::disk_options now = disk_.host().disk_conditions();
    return is_write(request) ? now.write_latency : now.sync_latency;
  }

  std::int64_t perform_blocking(const io_request& request) override {
    return is_write(request) ? end_write(request) : end_sync(request);
  }

  void close() override { disk_.release(*node_); }
  void lose_power() override { close(); }

  result<std::uint64_t> size() override { return node_->size(); }

  result<> resize(off_t size) override {
    if (size < 0 || !allows(O_WRONLY) || is_null_device()) return errno_code(EINVAL);
    if (disk_.fails_to("resize", path_)) return errno_code(EIO);
    disk_.host().tell(story_event::role::action, [&] {
      return "resizes " + quoted_text(path_) + " to " + std::to_string(size);
    });
    disk_.resize(*node_, static_cast<std::uint64_t>(size));
    return {};
  }

  [[nodiscard]] bool is_null_device() const noexcept {
    return node_->info.kind == path_kind::character_device;
  }
  [[nodiscard]] bool allows(int access) const noexcept {
    return (flags_ & O_ACCMODE) == access || (flags_ & O_ACCMODE) == O_RDWR;
  }
  [[nodiscard]] static bool uses_position(const io_request& request) noexcept {
    return request.action == io_action::write_vector ||
           request.offset == io_request::current_position;
  }

  /// Returns the negated errno with which Linux refuses a transfer, or 0.
  [[nodiscard]] int refusal_of(const io_request& request, int access) const noexcept {
    if (!allows(access)) return -EBADF;
    const auto room = static_cast<std::uint64_t>(INT64_MAX - std::max<off_t>(request.offset, 0));
    if (request.size > room) return -EINVAL;
    return node_->is_directory() ? -EISDIR : 0;
  }

  std::int64_t read(const io_request& request) {
    if (request.size == 0) return 0;
    if (const int refusal = refusal_of(request, O_RDONLY)) return refusal;
    const std::uint64_t offset = uses_position(request) ? position_ : request.offset;
    if (offset >= node_->size()) return 0;
    if (disk_.fails_to("read", path_)) return -EIO;
    const std::size_t count = node_->data.visible().read(offset, room_of(request));
    if (uses_position(request)) position_ += count;
    return static_cast<std::int64_t>(count);
  }

  std::int64_t begin_write(const io_request& request) {
    const std::string sample = bytes_of(request, sample_bytes);
    if (sample.empty()) return 0;
    if (const int refusal = refusal_of(request, O_WRONLY)) return refusal;
    if (is_null_device()) return static_cast<std::int64_t>(size_of(request));
    const auto describe = [&] {
      return "writes " + count_of(size_of(request), "byte") + " to " + quoted_text(path_);
    };
    disk_.host().tell(story_event::role::action, describe, sample);
    return outcome_for_driver;
  }

  std::int64_t end_write(const io_request& request) {
    std::uint64_t offset = uses_position(request) ? position_ : request.offset;
    if ((flags_ & O_APPEND) != 0) offset = node_->size();
    if (offset == INT64_MAX) return -EFBIG;
    if (disk_.fails_to("write", path_)) return -EIO;
    const std::size_t count = disk_.write(*node_, offset, bytes_of(request, INT64_MAX - offset));
    if (count == 0) {
      disk_.tell_no_space(path_);
      return -ENOSPC;
    }
    if (uses_position(request)) position_ = offset + count;
    return static_cast<std::int64_t>(count);
  }

  std::int64_t begin_sync(const io_request& request) {
    if (is_null_device()) return -EINVAL;
    syncs_[&request] = node_->is_directory() ? node_->last_change : node_->data.changes();
    return outcome_for_driver;
  }

  std::int64_t end_sync(const io_request& request) {
    const std::uint64_t changes = syncs_.extract(&request).mapped();
    file_data& data = node_->data;
    if (disk_.fails_to("sync", path_)) data.fail_sync(changes);
    // Linux reports a failure once to each descriptor that was open at the time.
    if (std::exchange(failures_seen_, data.failed_syncs()) != data.failed_syncs()) return -EIO;
    node_->is_directory() ? disk_.commit_names(changes) : data.sync(changes);
    disk_.tell("syncs", path_);
    return 0;
  }

  volume& disk_;
  const inode_ptr node_;
  const std::string path_;  // As it was opened.
  const int flags_;
  std::uint64_t position_ = 0;
  std::uint64_t failures_seen_ = node_->data.failed_syncs();
  /// How many changes each sync in progress covers. Nothing iterates over this.
  std::map<const io_request*, std::uint64_t> syncs_;
};

result<inode_ptr> find_or_create(volume& disk, const std::string& path, int flags, mode_t mode) {
  if ((flags & O_CREAT) == 0) return disk.find(path);
  const result<location> where = disk.locate(path);
  if (!where) return where.error();
  if (where->is_entry() && where->has_final_slash) return errno_code(EISDIR);
  if (!where->node) return disk.create(*where, path, path_kind::regular, mode);
  if ((flags & O_EXCL) != 0) return errno_code(EEXIST);
  return where->node;
}

}  // namespace

result<open_file_ptr> open_disk_file(volume& disk, std::string path, int flags, mode_t mode) {
  const result<inode_ptr> found = find_or_create(disk, path, flags, mode);
  if (!found) return found.error();
  inode& node = **found;
  if (node.info.kind == path_kind::socket) return errno_code(ENXIO);
  if (node.is_directory() && (flags & O_ACCMODE) != O_RDONLY) return errno_code(EISDIR);
  if ((flags & O_TRUNC) != 0) {
    if (node.size() != 0) disk.tell("empties", path);
    disk.resize(node, 0);
  }
  return open_file_ptr(std::make_shared<disk_file>(disk, *found, std::move(path), flags));
}

}  // namespace forkline::detail
