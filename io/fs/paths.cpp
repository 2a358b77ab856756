#include "io/backend/kernel.hpp"
#include "io/core/path_system.hpp"
#include "io/fs/on_pool.hpp"

#include <forkline/io/paths.hpp>
#include <forkline/propagate.hpp>

#include <string_view>
#include <utility>

namespace forkline {
namespace {

using detail::has_zero_byte;
using detail::path_system;

/// Calls `member(path, arguments...)` of the current path_system on the blocking pool.
template <class T, class... P, class... A>
task<result<T>> with_path(result<T> (path_system::*member)(const std::string&, P...),
                          std::string path, A... arguments) {
  if (has_zero_byte(path)) co_return detail::errno_code(EINVAL);
  path_system& system = detail::current_io_system().paths();
  const auto call = [&] { return (system.*member)(path, arguments...); };
  co_return co_await or_end(detail::on_pool(call));
}

}  // namespace

task<result<>> rename_path(std::string from, std::string to) {
  if (has_zero_byte(to)) co_return detail::errno_code(EINVAL);
  co_return co_await or_end(with_path(&path_system::rename, std::move(from), std::move(to)));
}

task<result<>> remove_path(std::string path) {
  return with_path(&path_system::remove, std::move(path));
}

task<result<>> remove_tree(std::string path) {
  // After a symbolic link, a final slash would lead into the link's target.
  while (path.ends_with('/')) path.pop_back();
  // These cannot be removed, but that would show only after all under them had been.
  const std::string_view name = std::string_view(path).substr(path.rfind('/') + 1);
  if (name.empty() || name == "." || name == "..") co_return detail::errno_code(EINVAL);
  co_return co_await or_end(with_path(&path_system::remove_tree, std::move(path)));
}

task<result<>> make_directory(std::string path, unsigned permissions) {
  return with_path(&path_system::make_directory, std::move(path), permissions);
}

task<result<>> make_directories(std::string path, unsigned permissions) {
  return with_path(&path_system::make_directories, std::move(path), permissions);
}

task<result<std::vector<listed_entry>>> list_directory(std::string path, std::size_t limit) {
  return with_path(&path_system::list, std::move(path), limit);
}

task<result<path_info>> path_status(std::string path) {
  return with_path(&path_system::status, std::move(path), detail::final_link::follow);
}

task<result<path_info>> link_status(std::string path) {
  return with_path(&path_system::status, std::move(path), detail::final_link::describe);
}

task<result<>> replace_file(std::string path, std::string contents, unsigned permissions) {
  return with_path(&path_system::replace, std::move(path), std::move(contents), permissions);
}

}  // namespace forkline
