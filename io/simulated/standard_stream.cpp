#include "io/simulated/standard_stream.hpp"

#include "io/simulated/machine.hpp"
#include "io/simulated/request_bytes.hpp"

#include <unistd.h>

#include <iostream>

namespace forkline::detail {
namespace {

class standard_stream final : public open_file {
public:
  standard_stream(machine& host, int fd) noexcept : host_(host), fd_(fd) {}

private:
  std::int64_t perform(const io_request& request) override {
    if (!is_write(request)) return 0;
    const std::string bytes = bytes_of(request, unbounded);
    host_.tell(story_event::role::action, [] { return "prints"; }, bytes);
    if (!host_.surroundings().sim().is_quiet())
      (fd_ == STDOUT_FILENO ? std::cout : std::cerr) << bytes;
    return std::ssize(bytes);
  }

  machine& host_;
  int fd_;
};

}  // namespace

open_file_ptr open_standard_stream(machine& host, int fd) {
  return std::make_shared<standard_stream>(host, fd);
}

}  // namespace forkline::detail
