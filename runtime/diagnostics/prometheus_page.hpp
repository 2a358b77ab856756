// Builds a page in version 0.0.4 of Prometheus's text format.
#pragma once

#include <forkline/metrics.hpp>

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <concepts>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "runtime/base/escape.hpp"

namespace forkline::detail::prometheus {

std::string number(std::integral auto value) { return std::to_string(value); }

/// Formats the shortest text that reads back exactly. It does not depend on the locale.
inline std::string number(double value) {
  std::array<char, 32> text;  // The longest has 24 characters.
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

/// Formats a duration in seconds. The text is exact, and does not depend on the locale.
inline std::string number(std::chrono::nanoseconds span) {
  constexpr std::int64_t second = 1'000'000'000;
  const std::int64_t ns = std::max<std::int64_t>(span.count(), 0);
  std::string text = std::to_string(ns / second) + '.';
  text += std::to_string(second + (ns % second)).substr(1);
  text.erase(text.find_last_not_of('0') + 1);
  if (text.back() == '.') text.pop_back();
  return text;
}

class page {
public:
  /// Starts a metric family. By default its type follows from its name, by Prometheus's convention.
  page& family(std::string_view name, std::string_view help, std::string_view type = {}) {
    if (type.empty()) type = name.ends_with("_total") ? "counter" : "gauge";
    name_ = std::string("forkline_").append(name);
    text_.append("# HELP ").append(name_).append(" ").append(help) += '\n';
    text_.append("# TYPE ").append(name_).append(" ").append(type) += '\n';
    return *this;
  }

  void sample(const std::string& value, const std::string& labels = {}, const char* suffix = "") {
    text_ += name_ + suffix + (labels.empty() ? "" : '{' + labels + '}') + ' ' + value + '\n';
  }

  /// Adds one sample for each row. `labels` has one entry for each row too.
  template <class Row, class T>
  page& samples(const std::vector<Row>& rows, std::span<const std::string> labels, T Row::* field,
                const char* more_labels = "") {
    for (std::size_t index = 0; index < rows.size(); ++index) {
      sample(number(rows[index].*field), labels[index] + more_labels);
    }
    return *this;
  }

  void samples(const delay_histogram& delays, const std::string& labels) {
    std::uint64_t count = 0;
    for (std::size_t index = 0; index < delay_histogram::size; ++index) {
      count += delays.counts[index];
      std::string bound = labels + ",le=\"";
      bound += index < delay_histogram::bounds_us.size()
                   ? number(std::chrono::microseconds(delay_histogram::bounds_us[index]))
                   : "+Inf";
      sample(number(count), bound + '"', "_bucket");
    }
    sample(number(delays.sum), labels, "_sum");
    sample(number(count), labels, "_count");
  }

  [[nodiscard]] std::string take() noexcept { return std::move(text_); }

private:
  std::string text_;
  std::string name_;
};

/// Returns a different label for each row. Pools and groups often share a name, and Prometheus
/// drops a series whose labels repeat those of another.
template <class Row>
std::vector<std::string> distinct_labels(const std::string& key, const std::vector<Row>& rows) {
  std::vector<std::string> labels;
  std::unordered_map<std::string, std::size_t> last_copy;  // Of each label that is taken.
  for (const Row& row : rows) {
    const std::string stem = key + "=\"" + label_value(row.name);
    std::string label = stem + '"';
    std::size_t& copy = last_copy[label];
    if (++copy > 1) {
      while (!last_copy.emplace(label = stem + '#' + std::to_string(copy) + '"', 1).second) ++copy;
    }
    labels.push_back(std::move(label));
  }
  return labels;
}

/// Adds the series of the retriers, the limiters and the other tools of a service.
void add_service_tools(page& out, const runtime_metrics& figures);

}  // namespace forkline::detail::prometheus
