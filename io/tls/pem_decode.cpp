#include "io/tls/pem_decode.hpp"

#include "io/tls/errors.hpp"
#include "io/tls/pem_blocks.hpp"

#include <openssl/err.h>
#include <openssl/pem.h>

#include <algorithm>
#include <initializer_list>
#include <tuple>

namespace forkline::detail {
namespace {

bool is_certificate(const pem_block& block) noexcept {
  return block.label == PEM_STRING_X509 || block.label == PEM_STRING_X509_OLD ||
         block.label == PEM_STRING_X509_TRUSTED;
}

bool is_private_key(const pem_block& block) noexcept {
  return block.label.ends_with("PRIVATE KEY") || block.label == "PKCS#11 PROVIDER URI";
}

/// Says what a block is, for an input that should have held something else.
pem_fault mistake_of(const pem_block& block) noexcept {
  if (is_certificate(block) || is_private_key(block) || block.label.ends_with("PARAMETERS")) {
    return pem_fault::none;
  }
  if (block.label.ends_with("PUBLIC KEY")) return pem_fault::public_key;
  if (block.label.ends_with("CERTIFICATE REQUEST")) return pem_fault::signing_request;
  if (block.label == PEM_STRING_X509_CRL) return pem_fault::revocation_list;
  if (block.label == PEM_STRING_PKCS7 || block.label == PEM_STRING_CMS) return pem_fault::pkcs7;
  return pem_fault::unknown_block;
}

/// Returns true for a block that would change who is trusted, if it were understood.
bool must_not_be_skipped(pem_fault mistake) noexcept {
  return mistake == pem_fault::revocation_list || mistake == pem_fault::pkcs7 ||
         mistake == pem_fault::unknown_block;
}

/// Explains why an input gave nothing.
pem_flaw first_flaw(const pem_contents& contents) noexcept {
  for (const pem_block& block : contents.blocks) {
    const pem_fault mistake = mistake_of(block);
    if (mistake != pem_fault::none) return {mistake, block.line};
  }
  return contents.flaw;
}

/// Returns the block in the strict form that OpenSSL reads, or null if its body is not base64.
openssl_ptr<BIO> strict_form(const pem_block& block) {
  constexpr std::size_t line_length = 64;
  auto text = own_or_throw(BIO_new(BIO_s_mem()));  // It wipes its memory when it is freed.
  BIO_set_mem_eof_return(text.get(), 0);
  const auto write = [&](std::initializer_list<std::string_view> parts) {
    for (const std::string_view part : parts) {
      const auto size = static_cast<int>(part.size());
      if (size != 0 && BIO_write(text.get(), part.data(), size) != size) throw std::bad_alloc();
    }
  };
  write({"-----BEGIN ", block.label, "-----\n"});
  for (std::string_view rest = skip_blanks(block.body); !rest.empty();) {
    const std::string_view most = rest.substr(0, line_length);
    const std::string_view line(most.begin(), std::ranges::find_if_not(most, is_base64));
    if (line.empty()) return nullptr;
    write({line, "\n"});
    rest = skip_blanks(rest.substr(line.size()));
  }
  write({"-----END ", block.label, "-----\n"});
  return text;
}

/// Returns null unless the block holds one certificate and nothing more.
openssl_ptr<X509> decode_certificate(const pem_block& block) {
  const openssl_ptr<BIO> text = strict_form(block);
  unsigned char* bytes = nullptr;
  long size = 0;
  openssl_ptr<X509> certificate;
  if (text && PEM_bytes_read_bio(&bytes, &size, nullptr, PEM_STRING_X509_TRUSTED, text.get(),
                                 nullptr, nullptr) == 1) {
    const openssl_ptr<unsigned char> owner(bytes);
    const unsigned char* next = bytes;
    certificate.reset(d2i_X509_AUX(nullptr, &next, size));
    if (next != bytes + size) certificate.reset();
  }
  ERR_clear_error();
  return certificate;
}

/// Without this callback, OpenSSL would ask for a passphrase at the terminal.
int refuse_passphrase(char*, int, int, void*) { return -1; }

openssl_ptr<EVP_PKEY> decode_private_key(const pem_block& block) {
  const openssl_ptr<BIO> text = strict_form(block);
  if (!text) return nullptr;
  openssl_ptr<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(text.get(), nullptr, refuse_passphrase, nullptr));
  ERR_clear_error();
  return key;
}

/// Explains why a private key could not be decoded.
pem_fault fault_of_key(const pem_block& block) noexcept {
  if (block.label == PEM_STRING_PKCS8 || block.body.find("4,ENCRYPTED") != std::string_view::npos) {
    return pem_fault::none;  // The plain code names this cause.
  }
  return block.label == "OPENSSH PRIVATE KEY" ? pem_fault::ssh_key : pem_fault::damaged_block;
}

}  // namespace

result<openssl_ptr<x509_list>> decode_certificates(std::string_view text) {
  const auto refuse = [](pem_flaw flaw) { return pem_error(tls_errc::invalid_certificate, flaw); };
  const pem_contents contents = split_pem(text);
  auto list = own_or_throw(sk_X509_new_null());
  for (const pem_block& block : contents.blocks) {
    if (is_certificate(block)) {
      openssl_ptr<X509> certificate = decode_certificate(block);
      if (!certificate) return refuse({pem_fault::damaged_block, block.line});
      if (sk_X509_push(list.get(), certificate.get()) == 0) throw std::bad_alloc();
      std::ignore = certificate.release();
    } else if (const pem_fault mistake = mistake_of(block); must_not_be_skipped(mistake)) {
      return refuse({mistake, block.line});
    }
  }
  if (sk_X509_num(list.get()) == 0) return refuse(first_flaw(contents));
  return list;
}

result<std::vector<openssl_ptr<EVP_PKEY>>> decode_private_keys(std::string_view text) {
  const auto refuse = [](pem_flaw flaw) { return pem_error(tls_errc::invalid_private_key, flaw); };
  const pem_contents contents = split_pem(text);
  std::vector<openssl_ptr<EVP_PKEY>> keys;
  for (const pem_block& block : contents.blocks) {
    if (!is_private_key(block)) continue;
    keys.push_back(decode_private_key(block));
    if (!keys.back()) return refuse({fault_of_key(block), block.line});
  }
  if (keys.empty()) return refuse(first_flaw(contents));
  return keys;
}

}  // namespace forkline::detail
