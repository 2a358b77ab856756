// Turns the arguments of an Asio completion handler into a `result`.
#pragma once

#include <forkline/interop/detail/asio/errors.hpp>
#include <forkline/result.hpp>

#include <concepts>
#include <cstddef>
#include <exception>
#include <optional>
#include <system_error>
#include <tuple>
#include <type_traits>
#include <utility>

namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR {

template <class... V>
struct result_of_values {
  using type = result<std::tuple<V...>>;
};
template <class V>
struct result_of_values<V> {
  using type = as_result<V>;
};
template <>
struct result_of_values<> {
  using type = result<>;
};

template <class E>
concept is_asio_failure = std::same_as<E, asio_error> || std::same_as<E, std::error_code> ||
                          std::same_as<E, std::exception_ptr>;

/// Where a handler stores its arguments. It lives in the awaiting task.
template <class Failure, class... V>
class basic_outcome {
public:
  using result_type = typename result_of_values<V...>::type;
  static constexpr bool counts_bytes = std::same_as<std::tuple<V...>, std::tuple<std::size_t>>;

  void set(Failure failure, V... values) {
    values_.emplace(std::move(values)...);
    was_aborted_ = failure && is_aborted(failure);
    failure_ = std::move(failure);
  }

  /// Returns how many bytes the operation says that it moved.
  [[nodiscard]] std::size_t moved() const noexcept {
    if constexpr (counts_bytes) {
      if (values_) return std::get<0>(*values_);
    }
    return 0;
  }

  /// Returns true if the operation gave up and has nothing to show, or never completed.
  [[nodiscard]] bool is_empty_handed() const noexcept {
    return !thrown && (!values_ || (was_aborted_ && moved() == 0));
  }

  result_type take() {
    if (thrown) std::rethrow_exception(std::exchange(thrown, nullptr));
    if (!values_) {
      throw broken_promise(
          "Asio destroyed the operation without completing it: its io_context was destroyed, or "
          "one of its handlers threw");
    }
    if constexpr (std::same_as<Failure, std::exception_ptr>) {
      if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
    } else {
      if (failure_) return result_type(forkline::failed_with(std::error_code(failure_)));
    }
    if constexpr (sizeof...(V) == 0) {
      return {};
    } else if constexpr ((is_result_v<V> && ...) && sizeof...(V) == 1) {
      return std::get<0>(std::move(*values_));
    } else {
      return std::apply([](V&... each) { return result_type(std::in_place, std::move(each)...); },
                        *values_);
    }
  }

  std::exception_ptr thrown;  // By the initiation, or by moving a value.

private:
  Failure failure_;
  bool was_aborted_ = false;
  std::optional<std::tuple<V...>> values_;
};

template <class... V>
struct asio_outcome : basic_outcome<asio_error, V...> {
  void set(V... values) { basic_outcome<asio_error, V...>::set({}, std::move(values)...); }
};
template <is_asio_failure Failure, class... V>
struct asio_outcome<Failure, V...> : basic_outcome<Failure, V...> {};

}  // namespace forkline::detail::inline FORKLINE_ASIO_FLAVOUR
