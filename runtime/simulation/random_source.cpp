// The numbers that a simulation's seed decides, and what stands for them outside a simulation.
#include <forkline/random_source.hpp>

#include "runtime/simulation/simulator.hpp"

#include <sys/random.h>

#include <cerrno>
#include <system_error>

namespace forkline {

std::optional<std::uint64_t> simulation_seed() noexcept {
  detail::simulator* const running = detail::simulator::current();
  return running != nullptr ? std::optional(running->choices().seed()) : std::nullopt;
}

std::uint64_t detail::seed_from_simulation(std::uint64_t fallback) noexcept {
  simulator* const running = simulator::current();
  return running != nullptr ? running->process().random.draw() : fallback;
}

std::uint64_t random_source::operator()() const {
  if (detail::in_simulation()) return detail::seed_from_simulation(0);
  std::uint64_t bits = 0;
  fill(std::as_writable_bytes(std::span(&bits, 1)));
  return bits;
}

std::uint64_t random_source::below(std::uint64_t bound) const {
  if (bound == 0) throw usage_error("random_source::below() needs a bound of at least 1");
  // The draws below this one would make the low results more likely than the others.
  const std::uint64_t first_fair = -bound % bound;
  std::uint64_t bits = (*this)();
  while (bits < first_fair) bits = (*this)();
  return bits % bound;
}

duration random_source::between(duration shortest, duration longest) const {
  if (longest < shortest)
    throw usage_error("random_source::between() takes the shorter span first");
  const auto first = static_cast<std::uint64_t>(shortest.nanoseconds());
  const std::uint64_t width = static_cast<std::uint64_t>(longest.nanoseconds()) - first;
  const std::uint64_t offset = width == max() ? (*this)() : below(width + 1);
  return std::chrono::nanoseconds(static_cast<std::int64_t>(first + offset));
}

bool random_source::chance(double probability) const {
  if (!(probability >= 0 && probability <= 1)) {
    throw usage_error("random_source::chance() takes a probability from 0 to 1");
  }
  return detail::seeded_random::is_within((*this)(), probability);
}

void random_source::fill(std::span<std::byte> bytes) const {
  if (detail::in_simulation()) {
    for (std::byte& each : bytes) each = static_cast<std::byte>(detail::seed_from_simulation(0));
    return;
  }
  while (!bytes.empty()) {
    const ssize_t count = ::getrandom(bytes.data(), bytes.size(), 0);
    if (count < 0 && errno != EINTR) {
      throw std::system_error(errno, std::system_category(), "forkline: getrandom");
    }
    if (count > 0) bytes = bytes.subspan(static_cast<std::size_t>(count));
  }
}

}  // namespace forkline
