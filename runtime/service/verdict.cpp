#include <forkline/detail/service/verdict.hpp>
#include <forkline/errors.hpp>

namespace forkline::detail {

bool is_misuse(const std::exception_ptr& error) noexcept {
  try {
    std::rethrow_exception(error);
  } catch (const usage_error&) {
    return true;
  } catch (...) {
    return false;
  }
}

}  // namespace forkline::detail
