// The operations on paths, and any_stream.
#include <cstddef>
#include <cstdio>
#include <filesystem>

#include "tests/api/api.hpp"

static_assert(handles<fl::any_stream> && fl::duplex_stream<fl::any_stream>);
static_assert(std::is_convertible_v<fl::tcp_stream, fl::any_stream> &&
              std::is_convertible_v<fl::unix_stream, fl::any_stream> &&
              !std::is_convertible_v<fl::tcp_stream&, fl::any_stream> &&
              !std::is_convertible_v<fl::pipe_reader, fl::any_stream>);
static_assert(fl::connection_handler<fl::task<> (*)(fl::any_stream), fl::tcp_stream>);
YIELDS(some<fl::any_stream>().read(some<std::string>()), fl::result<std::size_t>);
YIELDS(some<fl::any_stream>().write("a"), fl::result<std::size_t>);
YIELDS(some<fl::any_stream>().write_all("a"), fl::result<>);
YIELDS(some<fl::any_stream>().write_all("a", some<std::size_t>()), fl::result<>);
YIELDS(some<fl::any_stream>().write_all(std::string()), fl::result<>);
YIELDS(some<fl::any_stream>().write_all(std::string(), some<std::size_t>()), fl::result<>);
YIELDS(some<fl::any_stream>().shutdown_write(), fl::result<>);

TEST_CASE("any_stream gives back the stream inside") {
  fl::any_stream stream = fl::memory_stream();
  fl::memory_stream* const inside = stream.get_if<fl::memory_stream>();
  CHECK((inside != nullptr && std::as_const(stream).get_if<fl::tcp_stream>() == nullptr));
  stream.close();
}

YIELDS(fl::rename_path("a", "b"), fl::result<>);
YIELDS(fl::remove_path("a"), fl::result<>);
YIELDS(fl::remove_tree("a"), fl::result<>);
YIELDS(fl::make_directory("a"), fl::result<>);
YIELDS(fl::make_directory("a", 0700), fl::result<>);
YIELDS(fl::make_directories("a"), fl::result<>);
YIELDS(fl::make_directories("a", 0700), fl::result<>);
YIELDS(fl::list_directory("a"), fl::result<std::vector<fl::listed_entry>>);
YIELDS(fl::list_directory("a", fl::default_listing_limit),
       fl::result<std::vector<fl::listed_entry>>);
YIELDS(fl::path_status(std::filesystem::path()), fl::result<fl::path_info>);
YIELDS(fl::link_status("a"), fl::result<fl::path_info>);
YIELDS(fl::replace_file("a", "text"), fl::result<>);
YIELDS(fl::replace_file("a", "text", 0600), fl::result<>);

TEST_CASE("what describes a path") {
  using enum fl::path_kind;
  for (const fl::path_kind kind :
       {regular, directory, symbolic_link, fifo, socket, character_device, block_device, unknown}) {
    const fl::listed_entry entry{.name = "a", .kind = kind};
    const fl::path_info info{.kind = kind,
                             .size = 0,
                             .permissions = 0644,
                             .owner = 0,
                             .group = 0,
                             .modified = std::chrono::system_clock::now(),
                             .device = 0,
                             .inode = 0};
    CHECK(entry.kind == info.kind);
  }
}

namespace with_using_directives {

using namespace forkline;
using namespace std::filesystem;
namespace fs = std::filesystem;

static_assert(std::same_as<decltype(remove(some<std::string>())), bool>);
static_assert(std::same_as<decltype(rename(some<std::string>(), some<std::string>())), void>);
static_assert(std::same_as<decltype(status(some<std::string>())), fs::file_status>);

}  // namespace with_using_directives
