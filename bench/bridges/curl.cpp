// GET requests to a local nginx, through curl_client and through curl_easy_perform().
#include <forkline/interop/curl.hpp>

#include <string>

#include "bench/bridges/clients.hpp"
#include "tests/support/nginx.hpp"

using namespace bench;

namespace {

constexpr std::size_t body_bytes = 1024;

struct web_server : forkline::testing::nginx {
  web_server() { put("page", std::string(body_bytes, 'x')); }
};

class download {
public:
  explicit download(const web_server& server) {
    curl_easy_setopt(easy, CURLOPT_URL, server.url("page").c_str());
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, &count);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, &bytes_);
  }
  download(download&&) = delete;
  ~download() { curl_easy_cleanup(easy); }

  [[nodiscard]] number bodies() const { return bytes_ / body_bytes; }

  CURL* const easy = curl_easy_init();

private:
  static std::size_t count(char*, std::size_t, std::size_t size, void* total) {
    *static_cast<number*>(total) += size;
    return size;
  }

  number bytes_ = 0;
};

void run_tasks(const arguments& given) {
  const web_server server;
  forkline::runtime workers({.workers = given.threads});
  forkline::curl_client shared;
  measure_tasks(workers, given, [&](number, number requests) -> forkline::task<number> {
    download page(server);
    for (number each = 0; each < requests; ++each) (co_await shared.perform(page.easy)).value();
    co_return page.bodies();
  });
}

void run_threads(const arguments& given) {
  const web_server server;
  curl_global_init(CURL_GLOBAL_DEFAULT);
  measure_threads(given, [&](number, number requests) {
    download page(server);
    for (number each = 0; each < requests; ++each) curl_easy_perform(page.easy);
    return page.bodies();
  });
}

void run_version(const arguments&) {
  report("version", curl_version_info(CURLVERSION_NOW)->version);
}

}  // namespace

int main(int argc, char** argv) {
  return run_program(argc, argv,
                     {{"version", run_version}, {"tasks", run_tasks}, {"threads", run_threads}});
}
