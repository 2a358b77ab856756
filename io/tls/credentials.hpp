// Certificates and keys, read from PEM.
#pragma once

#include <forkline/io/tls_context.hpp>
#include <forkline/result.hpp>

#include "io/tls/handles.hpp"

#include <string>

namespace forkline::detail {

struct tls_credentials {
  openssl_ptr<X509> certificate;
  openssl_ptr<x509_list> intermediates;
  openssl_ptr<EVP_PKEY> private_key;
};

struct pem_loader {
  /// Fails unless `source` holds at least one certificate.
  static result<openssl_ptr<x509_list>> certificates(const pem& source);
  static result<tls_credentials> credentials(const tls_identity& identity);

private:
  static result<openssl_ptr<BIO>> open(const pem& source);
};

}  // namespace forkline::detail
