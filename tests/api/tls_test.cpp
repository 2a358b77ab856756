// Reloading a TLS server's options, and resuming sessions.
#include <system_error>

#include "tests/api/api.hpp"

#if FORKLINE_HAS_TLS
static_assert(requires(fl::tls_server_context& context, const fl::tls_server_options& options) {
  { context.reload(options) } -> std::same_as<fl::result<>>;
});

TEST_CASE("TLS clients can be strict about names, and resume sessions") {
  const fl::tls_client_options defaults;
  CHECK((!defaults.require_subject_alt_name && defaults.session_cache_size == 0));
  const fl::tls_client_options options{
      .trusted = fl::pem::text(""), .require_subject_alt_name = true, .session_cache_size = 64};
  const std::error_code error = fl::tls_client_context::create(options).error();
  CHECK((error == fl::tls_errc::invalid_certificate && fl::tls_errc::key_mismatch != error));

  const fl::tls_stream closed;
  CHECK_FALSE(closed.is_resumed());
  const fl::tcp_stream* const beneath = closed.transport_if<fl::tcp_stream>();
  CHECK(beneath == nullptr);
}
#endif
