#include "io/simulated/disk/sparse_bytes.hpp"

#include <algorithm>
#include <cstring>

namespace forkline::detail {

std::size_t sparse_bytes::read(std::uint64_t offset, std::span<char> into) const {
  if (offset >= size_) return 0;
  const std::size_t count = std::min<std::uint64_t>(into.size(), size_ - offset);
  std::memset(into.data(), 0, count);
  for (auto page = pages_.lower_bound(offset / page_bytes); page != pages_.end(); ++page) {
    const std::uint64_t start = page->first * page_bytes;
    if (start >= offset + count) break;
    const std::uint64_t from = std::max(start, offset);
    if (from - start >= page->second.size()) continue;
    page->second.copy(into.data() + (from - offset), offset + count - from, from - start);
  }
  return count;
}

std::size_t sparse_bytes::write(std::uint64_t offset, std::string_view bytes, std::size_t room) {
  std::size_t done = 0;
  while (done != bytes.size()) {
    std::string& page = pages_[(offset + done) / page_bytes];
    const std::size_t from = (offset + done) % page_bytes;
    const std::size_t longest = page.size() + std::min(room, page_bytes - page.size());
    if (from >= longest) break;
    const std::size_t count = std::min(bytes.size() - done, longest - from);
    const std::size_t growth = std::max(from + count, page.size()) - page.size();
    page.resize(page.size() + growth);
    done += bytes.copy(page.data() + from, count, done);
    stored_ += growth;
    room -= growth;
    size_ = std::max(size_, offset + done);
  }
  return done;
}

void sparse_bytes::resize(std::uint64_t size) {
  size_ = size;
  for (auto page = pages_.lower_bound(size / page_bytes); page != pages_.end();) {
    const std::size_t kept =
        page->first == size / page_bytes ? std::min(size % page_bytes, page->second.size()) : 0;
    stored_ -= page->second.size() - kept;
    page->second.resize(kept);
    page = kept == 0 ? pages_.erase(page) : std::next(page);
  }
}

}  // namespace forkline::detail
