// The bridge to Asio.
#include <forkline/interop/asio.hpp>

#include <boost/asio/use_future.hpp>

#include <array>

#include "api.hpp"

namespace asio = boost::asio;

static_assert(std::convertible_to<fl::asio_executor, asio::any_io_executor>);
static_assert(std::same_as<decltype(fl::use_task), const fl::use_task_t<>>);

TEST_CASE("use_task, asio_executor and asio_stream") {
  fl::run([]() -> fl::task<> {
    const fl::asio_executor pool;
    CHECK(pool == fl::asio_executor(pool.handle()));
    auto posting = asio::post(pool, fl::use_task(pool));
    const fl::result<> posted = co_await posting;
    CHECK(posted.has_value());

    auto [near, far] = fl::memory_stream::pair();
    fl::asio_stream<fl::memory_stream> writer(std::move(near));
    fl::asio_stream reader(std::move(far), pool.handle());
    std::array<char, 2> bytes{};
    std::size_t moved = 0;
    (co_await writer.async_write_some(asio::buffer(bytes), fl::use_task.counting(moved))).value();
    const fl::result<std::size_t> size =
        co_await reader.async_read_some(asio::buffer(bytes), fl::use_task);
    CHECK(size.value() == moved);
    CHECK(reader.get_executor() != writer.get_executor());
    reader.stream().close();
  });
}

TEST_CASE("async_run") {
  const fl::runtime tasks;
  CHECK(fl::async_run(tasks.handle(), number(5), asio::use_future).get() == 5);
}
