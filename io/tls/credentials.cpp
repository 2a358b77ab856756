#include "io/tls/credentials.hpp"

#include "io/backend/kernel.hpp"
#include "io/tls/errors.hpp"
#include "io/tls/pem_decode.hpp"

#include <fcntl.h>
#include <openssl/err.h>

#include <array>
#include <string_view>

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
  io_system* system = &current_io_system();
  result<io_handle> file = system->open_file(path.c_str(), O_RDONLY, 0);
  // A simulated disk starts empty, and a test should not have to copy its certificates there.
  if (system->is_simulated() && !file && file.error() == std::errc::no_such_file_or_directory) {
    system = &kernel_system();
    file = system->open_file(path.c_str(), O_RDONLY, 0);
  }
  if (!file) return file.error();
  std::array<char, 4096> chunk;
  result<> status;
  while (status) {
    // Whatever the path names, it is read as a file is: with a call that blocks.
    const io_request next{.action = io_action::read, .data = chunk.data(), .size = chunk.size()};
    std::int64_t count = system->perform(file->fd(), descriptor_kind::file, next);
    if (count <= outcome_may_block) {
      count = system->perform_blocking(file->fd(), descriptor_kind::file, next);
    }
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

std::string_view view(BIO& text) noexcept {
  char* first = nullptr;
  const long size = BIO_get_mem_data(&text, &first);
  return {first, static_cast<std::size_t>(size)};
}

bool is_pair(const X509* certificate, const EVP_PKEY* key) noexcept {
  const bool matches = X509_check_private_key(certificate, key) == 1;
  ERR_clear_error();
  return matches;
}

}  // namespace

result<openssl_ptr<BIO>> pem_loader::open(const pem& source) {
  auto text = own_or_throw(BIO_new(BIO_s_mem()));  // It wipes its memory when it is freed.
  const result<> filled = source.kind_ == pem::kind::file
                              ? append_file(*text, source.value_)
                              : append(*text, source.value_.data(), source.value_.size());
  if (!filled) return filled.error();
  return text;
}

result<openssl_ptr<x509_list>> pem_loader::certificates(const pem& source) {
  const auto text = open(source);
  if (!text) return text.error();
  return decode_certificates(view(**text));
}

result<tls_credentials> pem_loader::credentials(const tls_identity& identity) {
  auto chain = certificates(identity.certificate);
  if (!chain) return chain.error();
  const auto key_text = open(identity.private_key);
  if (!key_text) return key_text.error();
  auto keys = decode_private_keys(view(**key_text));
  if (!keys) return keys.error();

  openssl_ptr<X509> own(sk_X509_shift(chain->get()));
  for (openssl_ptr<EVP_PKEY>& key : *keys) {
    if (is_pair(own.get(), key.get())) {
      return tls_credentials{std::move(own), std::move(*chain), std::move(key)};
    }
  }
  return tls_errc::key_mismatch;
}

}  // namespace forkline::detail
