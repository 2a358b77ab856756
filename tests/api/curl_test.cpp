// The bridge to libcurl.
#include <forkline/interop/curl.hpp>

#include "api.hpp"

static_assert(std::default_initializable<fl::curl_client>);

TEST_CASE("curl_client") {
  fl::curl_client client([](CURLM* multi) { curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, 1L); });
  CURL* const without_url = curl_easy_init();
  const fl::result<> done = fl::run(client.perform(without_url));
  CHECK(done.error() == fl::curl_error(CURLE_URL_MALFORMAT));
  client.resume(without_url);
  curl_easy_cleanup(without_url);
}
