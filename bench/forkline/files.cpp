// Small reads of cached files. bench/driver/inputs.py describes the files.
#include <forkline/io/file.hpp>
#include <forkline/spawn.hpp>

#include <array>

#include "bench/forkline/workloads.hpp"

namespace bench {
namespace {

using forkline::task;

constexpr std::size_t block_bytes = 4096;
constexpr number blocks = 1024;
constexpr number small_files = 64;

bool is_block(std::string_view bytes, number block) {
  std::array<char, 8> word;
  for (std::size_t index = 0; index < word.size(); ++index) {
    word[index] = static_cast<char>(block >> (8 * index));
  }
  const std::string_view mark(word.data(), word.size());
  return bytes.size() == block_bytes && bytes.starts_with(mark) && bytes.ends_with(mark);
}

/// Each reader is given its own number, and yields how many of its reads were right.
template <class Reader>
task<> time_readers(number tasks, Reader reader) {
  const stopwatch watch;
  std::vector<forkline::future<number>> readers(tasks);
  for (number first = 0; first < tasks; ++first) readers[first] = forkline::spawn(reader(first));
  number right = 0;
  for (auto& each : readers) right += co_await each;
  watch.finish(right);
}

task<number> read_blocks(forkline::file& source, number first, number count, number step) {
  std::array<char, block_bytes> buffer;
  number right = 0;
  for (number turn = first; turn < count; turn += step) {
    const number block = turn * 7919 % blocks;
    const std::size_t size = (co_await source.read_at(block * block_bytes, buffer)).value();
    if (is_block({buffer.data(), size}, block)) ++right;
  }
  co_return right;
}

task<number> read_files(number first, number count, number step) {
  std::array<std::string, small_files> paths;
  for (number block = 0; block < small_files; ++block) {
    paths[block] = "block-" + std::to_string(block);
  }
  number right = 0;
  for (number turn = first; turn < count; turn += step) {
    const number block = turn % small_files;
    const auto bytes = co_await forkline::read_file(paths[block]);
    if (is_block(bytes.value(), block)) ++right;
  }
  co_return right;
}

}  // namespace

void run_read_at(const arguments& given) {
  forkline::runtime runtime = new_runtime(given);
  forkline::file source = runtime.block_on(forkline::file::open("blocks")).value();
  const auto reader = [&](number first) { return read_blocks(source, first, given[0], given[1]); };
  runtime.block_on(time_readers(given[1], reader));
}

void run_read_file(const arguments& given) {
  const auto reader = [&](number first) { return read_files(first, given[0], given[1]); };
  new_runtime(given).block_on(time_readers(given[1], reader));
}

}  // namespace bench
