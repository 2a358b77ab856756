// Ownership of OpenSSL's objects.
#pragma once

#include <openssl/ssl.h>

#include <memory>
#include <new>

namespace forkline::detail {

using x509_list = STACK_OF(X509);
using x509_name_list = STACK_OF(X509_NAME);

struct openssl_deleter {
  void operator()(BIO* object) const noexcept { BIO_free(object); }
  void operator()(EVP_PKEY* object) const noexcept { EVP_PKEY_free(object); }
  void operator()(SSL* object) const noexcept { SSL_free(object); }
  void operator()(SSL_CTX* object) const noexcept { SSL_CTX_free(object); }
  void operator()(SSL_SESSION* object) const noexcept { SSL_SESSION_free(object); }
  void operator()(X509* object) const noexcept { X509_free(object); }
  void operator()(unsigned char* bytes) const noexcept { OPENSSL_free(bytes); }
  void operator()(x509_list* object) const noexcept { sk_X509_pop_free(object, X509_free); }
  void operator()(X509_NAME* object) const noexcept { X509_NAME_free(object); }
  void operator()(x509_name_list* object) const noexcept {
    sk_X509_NAME_pop_free(object, X509_NAME_free);
  }
};

template <class T>
using openssl_ptr = std::unique_ptr<T, openssl_deleter>;

/// Takes ownership of the result of an OpenSSL function that fails only for lack of memory.
template <class T>
openssl_ptr<T> own_or_throw(T* made) {
  if (made == nullptr) throw std::bad_alloc();
  return openssl_ptr<T>(made);
}

}  // namespace forkline::detail
