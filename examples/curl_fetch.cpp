// Fetches the URLs that it is given, all at once, and prints the status and size of each.
#include <forkline/interop/curl.hpp>
#include <forkline/runtime.hpp>
#include <forkline/timeout.hpp>
#include <forkline/when_all.hpp>

#include <chrono>
#include <cstddef>
#include <iostream>
#include <memory>
#include <string>
#include <utility>
#include <vector>

using namespace std::chrono_literals;

namespace {

std::size_t count_bytes(char*, std::size_t, std::size_t size, void* total) noexcept {
  *static_cast<std::size_t*>(total) += size;
  return size;
}

forkline::task<forkline::result<std::string>> fetch(forkline::curl_client& client,
                                                    const char* url) {
  const std::unique_ptr<CURL, void (*)(CURL*)> easy(curl_easy_init(), curl_easy_cleanup);
  std::size_t bytes = 0;  // The callback may use a local, even if the transfer times out.
  curl_easy_setopt(easy.get(), CURLOPT_URL, url);
  curl_easy_setopt(easy.get(), CURLOPT_WRITEFUNCTION, count_bytes);
  curl_easy_setopt(easy.get(), CURLOPT_WRITEDATA, &bytes);

  const forkline::result<> done = co_await forkline::timeout(30s, client.perform(easy.get()));
  if (!done) co_return done.error();

  long status = 0;
  curl_easy_getinfo(easy.get(), CURLINFO_RESPONSE_CODE, &status);
  co_return "status " + std::to_string(status) + ", " + std::to_string(bytes) + " bytes";
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<const char*> urls(argv + 1, argv + argc);
  if (urls.empty()) {
    std::cerr << "usage: curl_fetch URL...\n";
    return 2;
  }

  forkline::curl_client client(
      [](CURLM* multi) { curl_multi_setopt(multi, CURLMOPT_MAX_HOST_CONNECTIONS, 6L); });
  std::vector<forkline::task<forkline::result<std::string>>> fetches;
  fetches.reserve(urls.size());
  for (const char* url : urls) fetches.push_back(fetch(client, url));
  const auto reports = forkline::run(forkline::when_all(std::move(fetches)));

  int exit_code = 0;
  for (std::size_t index = 0; index < urls.size(); ++index) {
    const forkline::result<std::string>& report = reports[index];
    std::cout << urls[index] << ": " << (report ? *report : report.error().message()) << '\n';
    if (!report) exit_code = 1;
  }
  return exit_code;
}
