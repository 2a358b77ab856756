// Several records that go to the transport in one write.
#pragma once

#include "io/tls/engine.hpp"

#include <array>
#include <cstddef>

namespace forkline::detail {

class record_batch {
public:
  /// Encrypts the start of `bytes`. Only the first record can find that the engine needs input, so
  /// the call can then be repeated.
  tls_step encrypt(tls_engine& engine, const_buffer bytes) {
    bytes = bytes.first(max_records * tls_engine::record_bytes);
    const std::size_t count = 1 + (bytes.size() / tls_engine::record_bytes);
    engine.outgoing.reserve(engine.outgoing.size() + bytes.size() + (count * record_overhead));

    std::size_t total = 0;
    for (record& each : records_) {
      if (total == bytes.size()) break;
      const tls_step step = engine.write(bytes.after(total));
      if (step.needs_input || step.error) return step;
      each = {.end = engine.outgoing.size(), .plaintext_bytes = step.count};
      total += step.count;
    }
    return {.count = total};
  }

  /// Returns the plaintext's size in the records that lie whole in the first `sent_bytes` of the
  /// engine's `outgoing`.
  [[nodiscard]] std::size_t plaintext_within(std::size_t sent_bytes) const noexcept {
    std::size_t total = 0;
    for (const record& each : records_) total += each.end <= sent_bytes ? each.plaintext_bytes : 0;
    return total;
  }

private:
  /// 64 KiB is the most that the kernel puts in one packet, and what a stalled writer holds.
  static constexpr std::size_t max_records = 4;
  /// A header and an authentication tag, with room for the padding of older ciphers.
  static constexpr std::size_t record_overhead = 96;

  struct record {
    std::size_t end = 0;  // Its end in `outgoing`.
    std::size_t plaintext_bytes = 0;
  };

  std::array<record, max_records> records_{};
};

}  // namespace forkline::detail
