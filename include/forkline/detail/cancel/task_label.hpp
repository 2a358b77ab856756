// What tells one task from another in diagnostics: its name and its serial number.
//
// A new task may get the address of one that has ended, so a record that can outlive a task, such
// as a lock's, holds the serial number. Most tasks never need a name or a number. Both are
// therefore made on demand, and share one word, which only moves forward through three states:
//
//   0  ->  the serial number, which is odd  ->  a pointer to a record with that number and the name
#pragma once

#include <forkline/detail/base/spin_lock.hpp>

#include <atomic>
#include <bit>
#include <cstdint>
#include <string>

namespace forkline::detail {

class task_label {
public:
  task_label() = default;
  task_label(const task_label&) = delete;
  task_label& operator=(const task_label&) = delete;
  ~task_label() {
    if (const std::uintptr_t word = load(); is_record(word)) delete as_record(word);
  }

  /// Returns an odd number that no other task of this process has had. Any thread may call it.
  [[nodiscard]] std::uintptr_t serial() noexcept {
    const std::uintptr_t known = known_serial();
    return known != 0 ? known : assign_serial();
  }
  /// The same, but returns 0 if the task has needed no number so far.
  [[nodiscard]] std::uintptr_t known_serial() const noexcept {
    const std::uintptr_t word = load();
    return is_record(word) ? as_record(word)->serial : word;
  }

  /// Sets the name. `lock` is the task's lock, which the caller must not hold.
  void set(std::string name, spin_lock& lock);

  // These two need the task's lock. They tell whether there is a name, and what it is.
  explicit operator bool() const noexcept { return is_record(load()); }
  const std::string& operator*() const noexcept { return as_record(load())->name; }

private:
  struct record {
    std::uintptr_t serial;
    std::string name;
  };

  static bool is_record(std::uintptr_t word) noexcept { return word != 0 && word % 2 == 0; }
  static record* as_record(std::uintptr_t word) noexcept { return std::bit_cast<record*>(word); }
  // Acquire: pairs with the store in set(), which publishes the record's serial number.
  [[nodiscard]] std::uintptr_t load() const noexcept {
    return word_.load(std::memory_order_acquire);
  }
  std::uintptr_t assign_serial() noexcept;

  std::atomic<std::uintptr_t> word_{0};
};

}  // namespace forkline::detail
