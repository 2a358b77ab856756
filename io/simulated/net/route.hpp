// What happens to a packet on one direction of a link: how long it takes, and whether it is lost.
#pragma once

#include "io/simulated/world.hpp"
#include "runtime/base/describe.hpp"

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace forkline::detail {

/// What the story calls a packet, such as "5 bytes to b:80" or "a reset to b:80".
struct packet_label {
  const address& to;
  std::size_t size = 0;
  const char* name = nullptr;  // If it is null, the size names the packet.
  bool is_repeat = false;      // The story has said already that the cut loses it.
};

/// The journey of one packet. Its times are those of simulator::elapsed().
struct passage {
  duration departure;
  duration arrival;
  std::uint64_t cuts_before;
  std::size_t power_losses_before;
};

class route {
public:
  explicit route(link& path) noexcept : path_(path) {}

  [[nodiscard]] machine& from() const noexcept { return path_.from; }
  [[nodiscard]] machine& to() const noexcept { return path_.to; }
  [[nodiscard]] bool is_cut() const noexcept { return path_.is_cut(); }
  [[nodiscard]] simulated::link_options conditions() const noexcept;
  [[nodiscard]] std::string describe(const packet_label& packet) const;

  /// Puts a packet on the link. Returns nothing if it is lost at once. Otherwise the caller must
  /// ask delivers() when it arrives, which may be now.
  [[nodiscard]] std::optional<passage> launch(const packet_label& packet);
  [[nodiscard]] bool delivers(const passage& journey, const packet_label& packet) const;

  // These draw a fault, and tell it.

  /// Returns how many of `size` bytes a stream transfers. `verb` is "reads" or "writes".
  [[nodiscard]] std::size_t shorten(std::size_t size, const machine& caller, const char* verb);
  [[nodiscard]] bool repeats(const packet_label& datagram);
  [[nodiscard]] bool resets(const address& peer);

  /// The packets that are on their way are lost, even if the link heals before they would arrive.
  void note_cut() noexcept { ++cuts_; }
  /// The packets that have not left the sender yet are lost.
  void note_power_loss();

private:
  enum fault_kind : std::uint8_t { loss, jitter, duplication, short_transfer, reset, fault_kinds };

  [[nodiscard]] std::uint64_t draw(fault_kind kind, double probability, std::uint64_t variants = 1);
  [[nodiscard]] duration draw_jitter(duration most, const packet_label& packet);
  void tell_lost(const packet_label& packet, const char* reason) const;

  link& path_;
  duration busy_until_;  // When the last packet will have left.
  std::uint64_t cuts_ = 0;
  std::vector<duration> power_losses_;
  std::array<choice_stream*, fault_kinds> streams_{};
};

/// Returns "b:80", or the numeric form if no host has the address. `here` owns loopback addresses.
[[nodiscard]] std::string story_name(const machine& here, const address& place);

}  // namespace forkline::detail
