// The bytes of a file, in which a hole takes no memory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <string_view>

namespace forkline::detail {

class sparse_bytes {
public:
  friend bool operator==(const sparse_bytes&, const sparse_bytes&) = default;

  [[nodiscard]] std::uint64_t size() const noexcept { return size_; }
  /// The space that it takes on a disk.
  [[nodiscard]] std::size_t stored() const noexcept { return stored_; }

  /// Returns the count, which is short only at the end.
  std::size_t read(std::uint64_t offset, std::span<char> into) const;
  /// Stops where stored() would grow by more than `room`, and returns the count.
  std::size_t write(std::uint64_t offset, std::string_view bytes, std::size_t room = SIZE_MAX);
  void resize(std::uint64_t size);

private:
  static constexpr std::size_t page_bytes = 4096;

  std::map<std::uint64_t, std::string> pages_;  // By number. What a page lacks reads as zeros.
  std::uint64_t size_ = 0;
  std::size_t stored_ = 0;
};

}  // namespace forkline::detail
