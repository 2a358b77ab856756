#include "io/tls/credentials.hpp"

#include "io/backend/kernel.hpp"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/pem.h>

namespace forkline::detail {
namespace {

/// This is about twenty times the size of a system's bundle of authorities. It stops the reading of
/// a path such as /dev/zero.
constexpr std::size_t max_pem_bytes = std::size_t{4} << 20;

result<> append(BIO& text, const char* bytes, std::size_t size) noexcept {
  if (BIO_ctrl_pending(&text) + size > max_pem_bytes) return errc::too_large;
  if (size != 0 && BIO_write(&text, bytes, static_cast<int>(size)) <= 0) {
    return std::errc::not_enough_memory;
  }
  return {};
}

result<> append_file(BIO& text, const std::string& path) noexcept {
  io_system& system = current_io_system();
  const result<io_handle> file = system.open_file(path.c_str(), O_RDONLY, 0);
  if (!file) return file.error();
  std::array<char, 4096> chunk;
  result<> status;
  while (status) {
    // Whatever the path names, it is read as a file is: with a call that blocks.
    const std::int64_t count =
        system.perform(file->fd(), descriptor_kind::file,
                       {.action = io_action::read, .data = chunk.data(), .size = chunk.size()});
    if (count == 0) break;
    if (count > 0) {
      status = append(text, chunk.data(), static_cast<std::size_t>(count));
    } else if (count != -EINTR) {
      status = errno_code(static_cast<int>(-count));
    }
  }
  OPENSSL_cleanse(chunk.data(), chunk.size());
  return status;
}

/// Without this callback, OpenSSL would ask for a passphrase at the terminal.
int refuse_passphrase(char*, int, int, void*) { return -1; }

}  // namespace

result<openssl_ptr<BIO>> pem_loader::open(const pem& source) {
  auto text = own_or_throw(BIO_new(BIO_s_mem()));  // It wipes its memory when it is freed.
  BIO_set_mem_eof_return(text.get(), 0);
  const result<> filled = source.kind_ == pem::kind::file
                              ? append_file(*text, source.value_)
                              : append(*text, source.value_.data(), source.value_.size());
  if (!filled) return filled.error();
  return text;
}

result<openssl_ptr<x509_list>> pem_loader::certificates(const pem& source) {
  const auto text = open(source);
  if (!text) return text.error();
  auto list = own_or_throw(sk_X509_new_null());
  while (X509* next = PEM_read_bio_X509_AUX(text->get(), nullptr, refuse_passphrase, nullptr)) {
    if (sk_X509_push(list.get(), next) == 0) {
      X509_free(next);
      throw std::bad_alloc();
    }
  }
  const bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  ERR_clear_error();
  if (!reached_end || sk_X509_num(list.get()) == 0) return tls_errc::invalid_certificate;
  return list;
}

result<tls_credentials> pem_loader::credentials(const tls_identity& identity) {
  auto chain = certificates(identity.certificate);
  if (!chain) return chain.error();
  const auto key_text = open(identity.private_key);
  if (!key_text) return key_text.error();

  tls_credentials loaded;
  loaded.certificate.reset(sk_X509_shift(chain->get()));
  loaded.intermediates = std::move(*chain);
  loaded.private_key.reset(
      PEM_read_bio_PrivateKey(key_text->get(), nullptr, refuse_passphrase, nullptr));
  const bool is_pair = loaded.private_key && X509_check_private_key(loaded.certificate.get(),
                                                                    loaded.private_key.get()) == 1;
  ERR_clear_error();
  if (!is_pair) return loaded.private_key ? tls_errc::key_mismatch : tls_errc::invalid_private_key;
  return loaded;
}

}  // namespace forkline::detail
