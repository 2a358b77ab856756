// The rows of the matrix. A row stands for every operation that it names, on every kind that it
// names, from every origin that has the operation.
//
// To run only some cells, set FORKLINE_MATRIX_ONLY to a part of their coordinates.
#pragma once

#include "tests/io/matrix/operations.hpp"

namespace forkline::testing::matrix {

/// A list that `+` extends.
template <class T>
struct list : std::vector<T> {
  using std::vector<T>::vector;
  friend list operator+(list left, const list& right) {
    left.insert(left.end(), right.begin(), right.end());
    return left;
  }
};

using names = list<std::string_view>;
using kinds = list<kind>;
/// The events that have happened before the operation starts. With none, it is empty and has room.
using state = list<event>;

/// The results that are right. There are several only where the kernel's answer depends on timing.
using answers = std::vector<std::string>;

/// The operation gives this result, though nothing more happens.
void gives(const names& operations, const kinds& on, const state& before,
           const std::string& answer);

/// The operation goes on waiting after each event but the last, and then gives one of the answers.
struct ending {
  list<event> changes;
  answers right;
};

/// The operation waits. Meanwhile it holds no worker and uses no processor. It is checked once for
/// each ending, and once more with its object being closed. A timeout ends it and has no effect:
/// the first ending is checked after one.
void waits(const names& operations, const kinds& on, const state& before,
           const std::vector<ending>& endings);

/// The operation waits after it has moved some bytes. It is cancelled, and then run again, which
/// must end as `again` says.
void stops_partway(const names& operations, const kinds& on, const state& before,
                   const ending& again);

/// Like waits(), but without the timeout, which would have an effect here.
void waits_partway(const names& operations, const kinds& on, const state& before,
                   const std::vector<ending>& endings);

std::string describe(const kind& on, origin from);

}  // namespace forkline::testing::matrix
