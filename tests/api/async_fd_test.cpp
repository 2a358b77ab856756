// Waiting for another library's descriptor.
#include "api.hpp"

TEST_CASE("async_fd") {
  auto [reader, writer] = fl::make_pipe().value();
  fl::async_fd input;
  const fl::result<fl::async_fd> output = fl::async_fd::borrow(writer.native_handle());
  input = fl::async_fd::borrow(reader.native_handle()).value();
  CHECK(input.native_handle() == reader.native_handle());
  fl::run([&, to = &writer]() -> fl::task<> {
    const fl::result<> has_room = co_await output.value().wait_writable();
    CHECK(has_room.has_value());
    (co_await to->write_all("x")).value();
    const fl::result<> has_input = co_await input.wait_readable();
    CHECK(has_input.has_value());
  });
  input.close();
  CHECK(!input.is_open());
}
