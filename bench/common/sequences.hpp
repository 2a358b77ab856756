// The inputs and the checks of the sorts and the scan.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <numeric>
#include <string>
#include <vector>

#include "bench/common/program.hpp"
#include "bench/common/work.hpp"

namespace bench {

inline number random_key(number index) { return hashed(index); }
inline number one_of_few_keys(number index) { return hashed(index) >> 60; }
/// Most are too long to be stored inside a std::string.
inline std::string string_key(number index) { return std::to_string(hashed(index)); }

template <class Key>
class sort_job {
public:
  sort_job(number count, Key (*key_at)(number)) : keys_(count) {
    for (number index = 0; index < count; ++index) keys_[index] = key_at(index);
    checksum_before_ = checksum();
  }

  [[nodiscard]] std::vector<Key>& keys() { return keys_; }

  /// Returns the number of keys if they are in order, and are the same keys as before.
  [[nodiscard]] number answer() const {
    return std::ranges::is_sorted(keys_) && checksum() == checksum_before_ ? keys_.size() : 0;
  }

private:
  [[nodiscard]] number checksum() const {
    number sum = 0;
    for (const Key& key : keys_) sum += hashed(std::hash<Key>()(key) + 1);
    return sum;
  }

  std::vector<Key> keys_;
  number checksum_before_ = 0;
};

/// A term for each index below `count` that is read from an array, and equals the index.
class stored_term {
public:
  explicit stored_term(number count) : values_(count) {
    std::iota(values_.begin(), values_.end(), 0);
  }

  [[nodiscard]] auto reader() const {
    return [values = values_.data()](number index) -> number { return values[index]; };
  }

private:
  std::vector<std::uint32_t> values_;
};

/// Both vectors are written here, so the scan pays for no page faults.
struct scan_job {
  explicit scan_job(number count) : input(count), output(count, 1) {
    for (number index = 0; index < count; ++index) input[index] = hashed(index);
  }

  /// Returns the number of running sums that are right.
  [[nodiscard]] number answer() const {
    number sum = 0;
    number right = 0;
    for (std::size_t index = 0; index < input.size(); ++index) {
      sum += input[index];
      if (output[index] == sum) ++right;
    }
    return right;
  }

  std::vector<number> input;
  std::vector<number> output;
};

}  // namespace bench
