#include "runtime/simulation/choices.hpp"

namespace forkline::detail {

choice_stream::choice_stream(std::uint32_t key, const run_plan& plan,
                             std::vector<deviation>* record)
    : key_(key),
      random_(seed_for("choices", plan.seed) + key),
      is_scripted_(plan.script.has_value()),
      record_(record) {
  if (is_scripted_) script_ = std::ranges::equal_range(*plan.script, key, {}, &deviation::stream);
}

std::uint64_t choice_stream::scripted_value() noexcept {
  if (script_.empty() || script_.front().index != made_) return 0;
  const std::uint64_t value = script_.front().value;
  script_ = script_.subspan(1);
  return value;
}

std::uint64_t choice_stream::finish_choice(std::uint64_t value) {
  if (value != 0 && record_ != nullptr) record_->push_back({key_, made_, value});
  ++made_;
  return value;
}

choice_stream& choices::stream(std::string_view name) {
  // A short key makes a short token. Names with the same key merely share a stream.
  constexpr std::uint64_t keys = 999'999;
  return stream_with(static_cast<std::uint32_t>(1 + (seed_for(name, 0) % keys)));
}

choice_stream& choices::stream_with(std::uint32_t key) {
  return streams_.try_emplace(key, key, plan_, record_).first->second;
}

}  // namespace forkline::detail
