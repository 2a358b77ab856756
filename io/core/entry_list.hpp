// A first-in, first-out list of operations, linked through the operations themselves.
#pragma once

#include <forkline/io/detail/core/io_operation.hpp>

namespace forkline::detail {

template <io_entry::link io_entry::* Link>
class entry_list {
public:
  [[nodiscard]] bool empty() const noexcept { return first_ == nullptr; }
  [[nodiscard]] io_entry* first() const noexcept { return first_; }
  [[nodiscard]] static io_entry* after(const io_entry& entry) noexcept {
    return (entry.*Link).next;
  }

  void push(io_entry& entry) noexcept {
    entry.*Link = {nullptr, last_};
    (last_ != nullptr ? (last_->*Link).next : first_) = &entry;
    last_ = &entry;
  }

  void remove(io_entry& entry) noexcept {
    const auto [next, previous] = entry.*Link;
    (previous != nullptr ? (previous->*Link).next : first_) = next;
    (next != nullptr ? (next->*Link).previous : last_) = previous;
  }

  io_entry& pop() noexcept {
    io_entry& entry = *first_;
    remove(entry);
    return entry;
  }

  /// Empties the list. Called with no lock held, since waking may make a system call.
  void wake_all() noexcept {
    while (!empty()) pop().wake();
  }

private:
  io_entry* first_ = nullptr;
  io_entry* last_ = nullptr;
};

using driver_list = entry_list<&io_entry::in_driver>;

}  // namespace forkline::detail
