// Certificates and keys as people save them.
#include "tests/io/tls/connection.hpp"

#include <functional>
#include <map>
#include <string>

using namespace forkline;
using namespace forkline::testing;
using namespace std::literals;

namespace {

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  for (std::size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size()) {
    text.replace(at, from.size(), to);
  }
  return text;
}

using edit = std::function<std::string(const std::string&)>;

edit replacing(const std::string& from, const std::string& to) {
  return [=](const std::string& text) { return replaced(text, from, to); };
}

edit around(const std::string& before, const std::string& after) {
  return [=](const std::string& text) { return before + text + after; };
}

std::string to_utf16(const std::string& text) {
  std::string wide;
  for (const char c : text) wide += {c, '\0'};
  return wide;
}

std::string block(const std::string& label, const std::string& body = "AAAA") {
  return "-----BEGIN " + label + "-----\n" + body + "\n-----END " + label + "-----\n";
}

std::error_code as_chain(const std::string& text) {
  return tls_server_context::create({.identity = {pem::text(text), pem::text(localhost().key)}})
      .error();
}

std::error_code as_key(const std::string& text) {
  return tls_server_context::create({.identity = {pem::text(localhost().chain), pem::text(text)}})
      .error();
}

void check_says(std::error_code error, tls_errc code, const std::string& words) {
  CHECK(error == code);
  CHECK(doctest::String(error.message().c_str()) == doctest::Contains(words.c_str()));
}

/// Checks each option that takes certificates.
void check_refused(const std::string& text, const std::string& words) {
  tls_server_options server = local_server();
  server.trusted_for_clients = pem::text(text);
  const auto check = [&](std::error_code error) {
    check_says(error, tls_errc::invalid_certificate, words);
  };
  check(as_chain(text));
  check(tls_server_context::create(server).error());
  check(tls_client_context::create({.trusted = pem::text(text)}).error());
}

}  // namespace

TEST_CASE("every block of a file is loaded, however the parts were saved and joined") {
  const std::map<std::string, edit> ways = {
      {"a byte order mark", around("\xEF\xBB\xBF", "")},
      {"CRLF", replacing("\n", "\r\n")},
      {"CR", replacing("\n", "\r")},
      {"blank lines", replacing("\n", "\n\n")},
      {"spaces at the ends of lines", replacing("\n", " \t\n")},
      {"an indented first line", around(" ", "")},
      {"indented lines", replacing("\n", "\n    ")},
      {"no-break spaces", replacing("\n", "\n\xC2\xA0")},
      {"spaces for line breaks", replacing("\n", " ")},
      {"no line breaks", replacing("\n", "")},
      {"no last line break", replacing("E-----\n", "E-----")},
      {"text between blocks", around("Bag Attributes\nsubject=CN = Z\xFCrich\n", "---\n\x1A\n")},
      {"blocks that say nothing of trust", around(block("EC PARAMETERS"), block("PUBLIC KEY"))},
  };
  const certificate other = issue({"Another root"});
  const certificate middle = issue({"Intermediate"}, &authority());
  const certificate leaf = issue({"x", "DNS:localhost"}, &middle);
  const std::string own = replaced(leaf.chain, middle.chain, "");
  for (const auto& way : ways) {
    CAPTURE(way.first);
    const edit& save = way.second;
    const tls_identity identity{pem::text(save(own) + save(middle.chain)),
                                pem::text(save(other.key) + save(leaf.key))};
    const pem bundle = pem::text(save(other.chain) + save(authority().chain));
    const connection link({.trusted = bundle, .identity = identity},
                          {.identity = identity, .trusted_for_clients = bundle});
    CHECK(link.client.value().peer_subject() == "CN=x");
    CHECK(link.server.value().peer_subject() == "CN=x");
  }
  CHECK(as_chain(localhost().chain + '\0') == std::error_code());
}

TEST_CASE("an authority that was commented out is not trusted") {
  const std::string disabled = "# " + replaced(authority().chain, "\n", "\n# ") + "\n";
  const pem bundle = pem::text(disabled + issue({"Another root"}).chain);
  CHECK(connection({.trusted = bundle}).client.error() == tls_errc::unknown_issuer);
}

TEST_CASE("a block that cannot be read is refused with its line, and never skipped") {
  const std::pair<edit, const char*> ways[] = {
      {around("> ", ""), "BEGIN line is missing or damaged"},
      {around("#", ""), "BEGIN line is missing or damaged"},
      {replacing("-----BEGIN", "----BEGIN"), "BEGIN line is missing or damaged"},
      {replacing("-----", "\xE2\x80\x94\xE2\x80\x93"), "BEGIN line is missing or damaged"},
      {replacing("-----END", "END"), "no matching END line"},
      {[](const std::string& text) { return text.substr(0, 100); }, "no matching END line"},
      {replacing("\nMI", "\n?MI"), "block is damaged"},
      {replacing("\nMI", "\nAA"), "block is damaged"},
      {replacing("\n", "\\n"), "backslash"},
      {to_utf16, "UTF-16"},
      {to_der, "DER"},
  };
  for (const auto& [save, words] : ways) {
    check_refused(localhost().chain + save(authority().chain), words);
    check_says(as_key(localhost().key + save(authority().key)), tls_errc::invalid_private_key,
               words);
  }
  check_refused(replaced(localhost().chain, "-----END", "AAAA\n-----END"), "damaged");
  check_refused("one\r\ntwo\n\n" + block("CERTIFICATE"), "at line 4:");
  check_refused(localhost().chain + block("CERTIFCATE"), "unknown kind of block");
  check_refused(localhost().chain + block("PKCS7"), "PKCS#7");
  check_refused(localhost().chain + block("X509 CRL"), "revocation list");
}

TEST_CASE("a refusal that the plain code explains is equal to that code") {
  const std::error_code no_certificate = tls_errc::invalid_certificate;
  for (const std::string& text :
       {""s, "words"s, localhost().key, block("CERTIFICATE"), localhost().chain.substr(0, 100)}) {
    CHECK(as_chain(text) == no_certificate);
  }
  const std::error_code no_key = tls_errc::invalid_private_key;
  for (const std::string& text : {""s, "words"s, localhost().chain, encrypt_key(localhost().key)}) {
    CHECK(as_key(text) == no_key);
  }
  CHECK(as_chain(authority().chain + localhost().chain) == make_error_code(tls_errc::key_mismatch));
}

TEST_CASE("a file of another kind is refused by name") {
  const std::pair<std::string, const char*> files[] = {
      {"", "missing"},
      {to_der(localhost().chain), "DER"},
      {to_der(localhost().key), "DER"},
      {to_pkcs12(localhost()), "PKCS#12"},
      {"\xFF\xFE" + to_utf16(localhost().chain), "UTF-16"},
      {'\0' + to_utf16(localhost().chain), "UTF-16"},
      {"\xFE\xED\xFE\xED\0\0\0\x02"s, "binary data"},
      {block("CERTIFICATE REQUEST"), "signing request"},
      {block("PUBLIC KEY"), "public key"},
      {"certificate.pem", "give PEM text"},
  };
  for (const auto& [text, words] : files) {
    check_refused(text, words);
    check_says(as_key(text), tls_errc::invalid_private_key, words);
  }
  check_refused(localhost().key, "swapped");

  const std::pair<std::string, const char*> keys[] = {
      {localhost().chain, "missing"},
      {encrypt_key(localhost().key), "encrypted"},
      {block("RSA PRIVATE KEY", "Proc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\nAAAA"),
       "encrypted"},
      {block("OPENSSH PRIVATE KEY"), "OpenSSH"},
  };
  for (const auto& [text, words] : keys)
    check_says(as_key(text), tls_errc::invalid_private_key, words);
  check_says(as_chain(authority().chain + localhost().chain), tls_errc::key_mismatch,
             "first in the chain");
  CHECK(as_key("") != tls_errc::invalid_certificate);
}
