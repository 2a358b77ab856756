// A doubly linked list whose links are members of its elements, so that it never allocates.
//
// The list itself is one pointer. The last element's `next` is null, and the first element's
// `previous` points at the last, so every operation takes constant time. It does no locking.
#pragma once

#include <utility>

namespace forkline::detail {

/// It is uninitialised until its element is added to a list.
template <class T>
struct list_link {
  T* next;
  T* previous;
};

/// The list does not own its elements, and an element must not move while it is in a list.
template <class T, list_link<T> T::* Link = &T::link>
class intrusive_list {
public:
  intrusive_list() = default;
  intrusive_list(intrusive_list&& other) noexcept : first_(std::exchange(other.first_, nullptr)) {}

  [[nodiscard]] bool empty() const noexcept { return first_ == nullptr; }
  /// Null if the list is empty.
  [[nodiscard]] T* front() const noexcept { return first_; }
  /// The list must not be empty.
  [[nodiscard]] T& back() const noexcept { return *(first_->*Link).previous; }
  /// Null for the last element.
  [[nodiscard]] static T* after(const T& element) noexcept { return (element.*Link).next; }

  void push_front(T& added) noexcept {
    set_link(added, first_, empty() ? &added : std::exchange((first_->*Link).previous, &added));
    first_ = &added;
  }

  void push_back(T& added) noexcept {
    if (empty()) return push_front(added);
    set_link(added, nullptr, &back());
    (back().*Link).next = &added;
    (first_->*Link).previous = &added;
  }

  /// `position` must be in this list.
  void insert_after(T& position, T& added) noexcept {
    T* const next = std::exchange((position.*Link).next, &added);
    set_link(added, next, &position);
    ((next != nullptr ? next : first_)->*Link).previous = &added;
  }

  /// Moves all the elements of `other` to the back of this list.
  void append(intrusive_list& other) noexcept {
    if (other.empty()) return;
    T& first = *std::exchange(other.first_, nullptr);
    (empty() ? first_ : (back().*Link).next) = &first;
    std::swap((first_->*Link).previous, (first.*Link).previous);
  }

  /// `element` must be in this list.
  void remove(T& element) noexcept {
    const auto [next, previous] = element.*Link;
    if (&element == first_) {
      pop_front();
    } else {
      (previous->*Link).next = next;
      ((next != nullptr ? next : first_)->*Link).previous = previous;
    }
  }

  /// Null if the list is empty. The list does not touch the element again, so it may be destroyed.
  T* pop_front() noexcept {
    T* const first = first_;
    if (first == nullptr) return nullptr;
    first_ = after(*first);
    if (!empty()) (first_->*Link).previous = (first->*Link).previous;
    return first;
  }

private:
  static void set_link(T& element, T* next, T* previous) noexcept {
    (element.*Link).next = next;
    // Volatile, or g++ stores the two pointers as one vector, which is slow to read back.
    static_cast<T* volatile&>((element.*Link).previous) = previous;
  }

  T* first_ = nullptr;
};

}  // namespace forkline::detail
