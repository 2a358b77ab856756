// The values that a cancellation scope provides to the work below it. See task_local.hpp.
//
// Each cancellation scope leads to its innermost binding. A plain chain from there outwards would
// make a lookup as slow as the nesting is deep. So each binding is the root of a binary trie, by
// the hash of the key, of all the bindings that are visible there. It shares the rest of that trie
// with the outer bindings, so adding one allocates nothing and changes no other.
//
// A binding does not change while work runs below it, so reading needs no lock. A fork shares its
// parent's scope, and so pays nothing.
#pragma once

#include <forkline/detail/base/address_hash.hpp>
#include <forkline/detail/cancel/context.hpp>

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

namespace forkline::detail {

class strand_core;

/// The value that one task_local::with() provides.
struct local_binding {
  /// Each bit costs a pointer. A lookup takes at most this many steps, plus one for each binding of
  /// another key with the same hash.
  static constexpr std::size_t hash_bits = 12;

  /// Returns how many leading bits the hashes of `key` and `other` share, up to `hash_bits`.
  [[nodiscard]] std::size_t bits_shared_with(const void* other) const noexcept {
    constexpr std::uint64_t first_unused_bit = std::uint64_t{1} << (63 - hash_bits);
    return static_cast<std::size_t>(
        std::countl_zero((address_hash(key) ^ address_hash(other)) | first_unused_bit));
  }

  /// Returns the next binding to look at in a search for another key, or null if there is none.
  [[nodiscard]] const local_binding* towards(const void* wanted) const noexcept {
    return outer[bits_shared_with(wanted)];
  }

  const void* key = nullptr;
  const void* value = nullptr;
  /// Element `i` is the innermost of the outer bindings whose hash shares exactly `i` leading bits
  /// with this one's. The last element skips a binding that this one hides.
  std::array<const local_binding*, hash_bits + 1> outer = {};
};

/// Puts `binding`, whose key and value are set, inside `innermost`, which may be null.
inline void bind_local(const local_binding* innermost, local_binding& binding) noexcept {
  constexpr std::size_t last = local_binding::hash_bits;
  binding.outer = {};
  // `nearest` is the innermost outer binding that shares at least `bits` bits with the new one.
  const local_binding* nearest = innermost;
  for (std::size_t bits = 0; nearest != nullptr && bits <= last; ++bits) {
    const std::size_t shared = nearest->bits_shared_with(binding.key);
    for (; bits < shared; ++bits) binding.outer[bits] = nearest->outer[bits];
    binding.outer[bits] = nearest->key == binding.key ? nearest->outer[last] : nearest;
    nearest = nearest->outer[bits];
  }
}

/// Returns the value of `key` that is visible where `binding` is the innermost, or null.
[[nodiscard]] inline const void* find_local(const local_binding* binding,
                                            const void* key) noexcept {
  while (binding != nullptr && binding->key != key) binding = binding->towards(key);
  return binding != nullptr ? binding->value : nullptr;
}

/// What a scope inherits but has no room for. Whatever changes one of the two owns a new pair. The
/// strand is not a binding, because carry_locals() must neither take it along nor replace it.
struct scope_values {
  [[nodiscard]] static scope_values of(const cancel_scope& scope) noexcept {
    return scope.locals != nullptr ? *scope.locals : scope_values();
  }

  /// Gives a scope that was just entered other task-locals. *this must live as long as the scope.
  void set_locals(cancel_scope& scope, const local_binding* visible) noexcept {
    innermost = visible;
    strand = of(scope).strand;
    scope.locals = this;
  }
  /// The same for its strand.
  void set_strand(cancel_scope& scope, strand_core* core) noexcept {
    innermost = of(scope).innermost;
    strand = core;
    scope.locals = this;
  }

  const local_binding* innermost = nullptr;
  strand_core* strand = nullptr;
};

/// The innermost binding for code on this thread that has no context. It is null except inside a
/// function that carry_locals() has wrapped.
[[nodiscard]] const local_binding*& locals_outside_tasks() noexcept;

}  // namespace forkline::detail
