#include "io/simulated/disk/file_data.hpp"

#include "runtime/simulation/choices.hpp"

#include <algorithm>
#include <utility>

namespace forkline::detail {
namespace {

/// The ways to lose a part of the changes. Each is about one point in them.
enum partial_loss : std::uint8_t {
  from_its_change_on,
  from_the_point_on,
  only_its_change,
  its_change_up_to_the_point,
  partial_losses,
};

}  // namespace

std::size_t file_data::write(std::uint64_t offset, std::string bytes, std::size_t room) {
  const std::size_t count = visible_.write(offset, bytes, room);
  bytes.resize(count);
  if (count != 0) unsynced_.push_back({offset, std::move(bytes)});
  return count;
}

void file_data::resize(std::uint64_t size) {
  if (size == visible_.size()) return;
  visible_.resize(size);
  unsynced_.push_back({size, {}});
}

void file_data::sync(std::uint64_t count) {
  lost_data nothing;
  while (synced_ < count) store_oldest({}, nothing);
}

void file_data::fail_sync(std::uint64_t count) noexcept {
  failed_before_ = std::max(failed_before_, count);
  ++failed_syncs_;
}

void file_data::store_oldest(loss part, lost_data& lost) {
  const change oldest = std::move(unsynced_.front());
  unsynced_.pop_front();
  const bool has_failed = synced_++ < failed_before_;
  const bool is_touched = part.from != part.to;
  const bool sets_size = !is_touched || part.keeps_size;
  const std::string_view bytes = oldest.bytes;
  if (bytes.empty()) {
    if (sets_size) durable_.resize(oldest.offset);
    lost.includes_resize |= !sets_size;
    return;
  }
  if (has_failed) {
    given_up_ += bytes.size();
  } else {
    durable_.write(oldest.offset, bytes.substr(0, part.from));
    durable_.write(oldest.offset + part.to, bytes.substr(part.to));
    lost.unsynced_bytes += part.to - part.from;
    lost.leaves_gap |= is_touched && part.keeps_size;
  }
  const std::uint64_t end = oldest.offset + bytes.size();
  if (sets_size && end > durable_.size()) durable_.resize(end);
}

file_data::loss file_data::choose_loss(choice_stream& fate) const {
  std::uint64_t total = 0;
  for (const change& each : unsynced_) total += each.length();
  if (total == 0) return {};
  const std::uint64_t partial = total * partial_losses;
  const std::uint64_t choice = fate.choose(2 + partial, [&](seeded_random& random) {
    const std::uint64_t plain = random.below(4);
    return plain < 2 ? plain : 2 + random.below(partial);
  });
  if (choice < 2) return {.to = choice * total};

  const std::uint64_t point = (choice - 2) / partial_losses;
  std::uint64_t start = 0;
  auto around = unsynced_.begin();
  for (; start + around->length() <= point; ++around) start += around->length();
  switch ((choice - 2) % partial_losses) {
    case from_its_change_on:
      return {start, total};
    case from_the_point_on:
      return {point, total};
    case only_its_change:
      return {start, start + around->length(), true};
    default:
      return {start, point + 1, true};
  }
}

lost_data file_data::lose_power(choice_stream& fate) {
  const loss chosen = choose_loss(fate);
  lost_data lost;
  for (std::uint64_t start = 0; !unsynced_.empty();) {
    const std::uint64_t end = start + unsynced_.front().length();
    const auto within = [&](std::uint64_t point) { return std::clamp(point, start, end) - start; };
    store_oldest({within(chosen.from), within(chosen.to), chosen.keeps_size}, lost);
    start = end;
  }
  lost.bytes_of_failed_syncs = std::exchange(given_up_, 0);
  if (visible_ == durable_) return {};  // Later changes have made up for what was lost.
  visible_ = durable_;
  return lost;
}

}  // namespace forkline::detail
