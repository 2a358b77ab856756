// What path_status() and list_directory() tell about a file.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace forkline {

enum class path_kind : std::uint8_t {
  regular,
  directory,
  symbolic_link,
  fifo,
  socket,
  character_device,
  block_device,
  unknown,
};

struct path_info {
  path_kind kind = path_kind::unknown;
  std::uint64_t size = 0;    ///< In bytes. Most files in /proc report 0.
  unsigned permissions = 0;  ///< Such as 0644, with the set-id and sticky bits.
  std::uint32_t owner = 0;   ///< The user's id.
  std::uint32_t group = 0;   ///< The group's id.
  /// When the contents last changed. A time outside the clock's range is given as its nearer end.
  std::chrono::system_clock::time_point modified{};
  std::uint64_t device = 0;  ///< With `inode`, this tells whether two paths name the same file.
  std::uint64_t inode = 0;   ///< The file's number on its device.
};

struct listed_entry {
  std::string name;                     ///< Without the directory's path.
  path_kind kind = path_kind::unknown;  ///< A symbolic link is not followed.
};

}  // namespace forkline
