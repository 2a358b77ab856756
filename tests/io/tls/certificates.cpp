#include "tests/io/tls/certificates.hpp"

#include "io/tls/handles.hpp"

#include <openssl/pem.h>
#include <openssl/pkcs12.h>
#include <openssl/x509v3.h>

#include <atomic>
#include <stdexcept>

namespace forkline::testing {
namespace {

using detail::own_or_throw;

void must(bool succeeded) {
  if (!succeeded) throw std::runtime_error("OpenSSL could not make a test certificate");
}

template <class T>
detail::openssl_ptr<T> parse(const std::string& text,
                             T* (*read)(BIO*, T**, pem_password_cb*, void*)) {
  const auto source = own_or_throw(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
  return own_or_throw(read(source.get(), nullptr, nullptr, nullptr));
}

template <class Write>
std::string print(Write write) {
  const auto sink = own_or_throw(BIO_new(BIO_s_mem()));
  must(write(sink.get()) == 1);
  char* first = nullptr;
  const long size = BIO_get_mem_data(sink.get(), &first);
  return {first, first + size};
}

std::string print_key(EVP_PKEY* key, const EVP_CIPHER* cipher) {
  char passphrase[] = "passphrase";
  return print([&](BIO* sink) {
    return PEM_write_bio_PrivateKey(sink, key, cipher, nullptr, 0, nullptr, passphrase);
  });
}

void extend(X509* made, int kind, const std::string& value) {
  X509_EXTENSION* extension = X509V3_EXT_conf_nid(nullptr, nullptr, kind, value.c_str());
  must(extension != nullptr && X509_add_ext(made, extension, -1) == 1);
  X509_EXTENSION_free(extension);
}

}  // namespace

certificate issue(const certificate_request& request, const certificate* issuer) {
  static std::atomic<long> serial{1};
  const auto key = own_or_throw(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"));
  const auto owner = own_or_throw(X509_new());
  X509* made = owner.get();
  X509_set_version(made, X509_VERSION_3);
  ASN1_INTEGER_set(X509_get_serialNumber(made), serial++);
  X509_time_adj_ex(X509_getm_notBefore(made), request.valid_from_day, 0, nullptr);
  X509_time_adj_ex(X509_getm_notAfter(made), request.valid_until_day, 0, nullptr);
  X509_set_pubkey(made, key.get());
  const auto* name = reinterpret_cast<const unsigned char*>(request.common_name.c_str());
  const auto subject = own_or_throw(X509_NAME_new());
  X509_NAME_add_entry_by_txt(subject.get(), "CN", MBSTRING_ASC, name, -1, -1, 0);
  X509_set_subject_name(made, subject.get());
  if (request.names.empty()) {
    extend(made, NID_basic_constraints, "critical,CA:TRUE");
  } else {
    extend(made, NID_subject_alt_name, request.names);
  }

  const auto signer = issuer != nullptr ? parse(issuer->chain, PEM_read_bio_X509) : nullptr;
  const auto signer_key = issuer != nullptr ? parse(issuer->key, PEM_read_bio_PrivateKey) : nullptr;
  X509_set_issuer_name(made, X509_get_subject_name(signer ? signer.get() : made));
  must(X509_sign(made, signer_key ? signer_key.get() : key.get(), EVP_sha256()) != 0);

  std::string chain = print([&](BIO* sink) { return PEM_write_bio_X509(sink, made); });
  if (issuer != nullptr && !issuer->is_root) chain += issuer->chain;
  return {chain, print_key(key.get(), nullptr), issuer == nullptr};
}

std::string encrypt_key(const std::string& key) {
  return print_key(parse(key, PEM_read_bio_PrivateKey).get(), EVP_aes_128_cbc());
}

std::string to_der(const std::string& text) {
  return print([&](BIO* sink) {
    return text.find("PRIVATE KEY") != std::string::npos
               ? i2d_PrivateKey_bio(sink, parse(text, PEM_read_bio_PrivateKey).get())
               : i2d_X509_bio(sink, parse(text, PEM_read_bio_X509).get());
  });
}

std::string to_pkcs12(const certificate& packed) {
  const std::unique_ptr<PKCS12, void (*)(PKCS12*)> made(
      PKCS12_create("", nullptr, parse(packed.key, PEM_read_bio_PrivateKey).get(),
                    parse(packed.chain, PEM_read_bio_X509).get(), nullptr, 0, 0, 0, 0, 0),
      PKCS12_free);
  return print([&](BIO* sink) { return i2d_PKCS12_bio(sink, made.get()); });
}

const certificate& authority() {
  static const certificate made = issue({"Test root"});
  return made;
}

const certificate& localhost() {
  static const certificate made =
      issue({"server", "DNS:localhost,DNS:*.forkline.test,IP:127.0.0.1,IP:::1"}, &authority());
  return made;
}

tls_client_options trusting_client() { return {.trusted = pem::text(authority().chain)}; }
tls_server_options local_server() { return {.identity = localhost().identity()}; }

}  // namespace forkline::testing
