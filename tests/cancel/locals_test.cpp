// The trie of bindings behind task_local, without a runtime.
#include <forkline/detail/cancel/locals.hpp>

#include <doctest/doctest.h>

#include <algorithm>
#include <cstddef>
#include <random>
#include <utility>
#include <vector>

using namespace forkline::detail;

namespace {

std::size_t steps_to_find(const local_binding* innermost, const void* key) {
  std::size_t steps = 0;
  for (const local_binding* at = innermost; at != nullptr && at->key != key;
       at = at->towards(key)) {
    ++steps;
  }
  return steps;
}

}  // namespace

TEST_CASE("a lookup finds the innermost binding of its key, as bindings come and go") {
  for (const std::size_t key_count : {1U, 3U, 100U, 20'000U}) {  // The last has equal hashes.
    std::mt19937 random(1);
    const std::vector<char> keys(key_count);
    std::vector<std::vector<const void*>> expected(key_count, {nullptr});
    std::vector<local_binding> bindings(30'000);
    std::size_t depth = 0;
    std::size_t wrong = 0;
    const local_binding* innermost = nullptr;
    while (depth < bindings.size()) {
      if (depth != 0 && random() % 3 == 0) {
        expected[static_cast<const char*>(bindings[--depth].key) - keys.data()].pop_back();
        innermost = depth == 0 ? nullptr : &bindings[depth - 1];
      } else {
        const std::size_t chosen = random() % key_count;
        local_binding& added = bindings[depth++];
        added.key = &keys[chosen];
        added.value = expected[chosen].emplace_back(&added);
        bind_local(std::exchange(innermost, &added), added);
      }
      const std::size_t wanted = random() % key_count;
      if (find_local(innermost, &keys[wanted]) != expected[wanted].back()) ++wrong;
    }
    CHECK(wrong == 0);
  }
}

TEST_CASE("a lookup takes few steps, however deeply bindings are nested") {
  constexpr std::size_t depth = 20'000;
  for (const std::size_t key_count : {std::size_t{1}, std::size_t{2}, std::size_t{50}, depth}) {
    CAPTURE(key_count);
    const std::vector<char> keys(key_count + 2);  // The first is outermost, and the last unbound.
    std::vector<local_binding> bindings(depth);
    const local_binding* innermost = nullptr;
    for (std::size_t level = 0; level < depth; ++level) {
      bindings[level].key = &keys[level == 0 ? 0 : 1 + (level % key_count)];
      bind_local(std::exchange(innermost, &bindings[level]), bindings[level]);
    }
    std::size_t most = 0;
    for (const char& key : keys) most = std::max(most, steps_to_find(innermost, &key));
    CHECK(most <= 2 * local_binding::hash_bits);
  }
}
