#include "proxy/security/tls_context.hpp"

#include <openssl/err.h>

#include <array>
#include <stdexcept>
#include <system_error>

#include "common/log.hpp"
#include "common/protocol/key.hpp"

namespace keyway {
namespace {

void require(long result, const std::string& what, const std::string& path) {
  if (result != 1) {
    throw std::runtime_error("cannot use " + log::printable(path) + " as " + what + ": " +
                             take_tls_error());
  }
}

/// OpenSSL would ask at the terminal.
int no_passphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) {
  return 0;
}

/// A new context has the system's minimum, or 0 for none. A higher one stays.
bool raise_minimum_version(SSL_CTX* context, int version) {
  return SSL_CTX_get_min_proto_version(context) >= version ||
         SSL_CTX_set_min_proto_version(context, version) == 1;
}

std::uint64_t hash_authorities(SSL_CTX* context) {
  const STACK_OF(X509_OBJECT)* objects = X509_STORE_get0_objects(SSL_CTX_get_cert_store(context));
  std::uint64_t sum = 0;
  for (int index = 0; index < sk_X509_OBJECT_num(objects); ++index) {
    std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
    if (const X509* authority = X509_OBJECT_get0_X509(sk_X509_OBJECT_value(objects, index))) {
      X509_digest(authority, EVP_sha256(), digest.data(), nullptr);
      sum += hash_bytes({reinterpret_cast<const char*>(digest.data()), digest.size()});
    }
  }
  return sum;
}

}  // namespace

std::string take_tls_error() {
  const unsigned long code = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(code)) {
    return std::generic_category().message(ERR_GET_REASON(code));
  }
  const char* reason = ERR_reason_error_string(code);
  return reason == nullptr ? "unknown error" : reason;
}

TlsContext::TlsContext(const SSL_METHOD* method) : context_(SSL_CTX_new(method), SSL_CTX_free) {
  if (!context_ || !raise_minimum_version(get(), TLS1_2_VERSION)) {
    throw std::runtime_error("cannot set up TLS: " + take_tls_error());
  }
  SSL_CTX_set_options(get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_mode(get(), SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_session_cache_mode(get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_default_passwd_cb(get(), no_passphrase);
}

TlsContext::TlsContext(const config::ListenerTls& settings) : TlsContext(TLS_server_method()) {
  use_certificate(settings.cert, settings.key);
  if (settings.min_version == config::TlsVersion::v1_3 &&
      !raise_minimum_version(get(), TLS1_3_VERSION)) {
    throw std::runtime_error("cannot require TLS 1.3: " + take_tls_error());
  }
  if (!settings.ciphers.empty()) {
    require(SSL_CTX_set_cipher_list(get(), settings.ciphers.c_str()), "a list of ciphers",
            settings.ciphers);
  }
  if (!settings.client_ca.empty()) {
    trust(settings.client_ca);
    SSL_CTX_set_client_CA_list(get(), SSL_load_client_CA_file(settings.client_ca.c_str()));
    const bool is_required = settings.client_cert == config::ClientCert::required;
    SSL_CTX_set_verify(get(), SSL_VERIFY_PEER | (is_required ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0),
                       nullptr);
    // Without one, a client that resumes a session is refused.
    const unsigned char session_context = 'k';
    SSL_CTX_set_session_id_context(get(), &session_context, 1);
    client_rule_ = hash_authorities(get()) + (is_required ? 1 : 0);
  }
}

bool TlsContext::admits(const SSL* client) const {
  const int mode = SSL_CTX_get_verify_mode(get());
  if (mode == SSL_VERIFY_NONE) {
    return true;
  }
  // A handshake that is under way would end by the earlier rules.
  if (client != nullptr && SSL_is_init_finished(client) != 1) {
    return false;
  }
  X509* certificate = client != nullptr ? SSL_get0_peer_certificate(client) : nullptr;
  if (certificate == nullptr) {
    return (mode & SSL_VERIFY_FAIL_IF_NO_PEER_CERT) == 0;
  }
  const std::unique_ptr<X509_STORE_CTX, void (*)(X509_STORE_CTX*)> check(X509_STORE_CTX_new(),
                                                                         X509_STORE_CTX_free);
  const bool is_trusted = check &&
                          X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(get()),
                                              certificate, SSL_get_peer_cert_chain(client)) == 1 &&
                          X509_STORE_CTX_set_default(check.get(), "ssl_client") == 1 &&
                          X509_VERIFY_PARAM_set1(X509_STORE_CTX_get0_param(check.get()),
                                                 SSL_CTX_get0_param(get())) == 1 &&
                          X509_verify_cert(check.get()) == 1;
  ERR_clear_error();
  return is_trusted;
}

TlsContext::TlsContext(const config::PoolTls& settings) : TlsContext(TLS_client_method()) {
  if (!settings.cert.empty()) {
    use_certificate(settings.cert, settings.key);
  }
  if (!settings.ca.empty()) {
    trust(settings.ca);
  } else if (settings.verify) {
    require(SSL_CTX_set_default_verify_paths(get()), "authorities", "the system's certificates");
  }
  SSL_CTX_set_verify(get(), settings.verify ? SSL_VERIFY_PEER : SSL_VERIFY_NONE, nullptr);
}

void TlsContext::use_certificate(const std::string& cert, const std::string& key) const {
  require(SSL_CTX_use_certificate_chain_file(get(), cert.c_str()), "a PEM certificate", cert);
  const std::string what = "the unencrypted PEM key of " + log::printable(cert);
  require(SSL_CTX_use_PrivateKey_file(get(), key.c_str(), SSL_FILETYPE_PEM), what, key);
  require(SSL_CTX_check_private_key(get()), what, key);
}

void TlsContext::trust(const std::string& ca) const {
  require(SSL_CTX_load_verify_file(get(), ca.c_str()), "PEM certificates of authorities", ca);
  // Otherwise a chain must end at a root, and naming the root would let in all that it has signed.
  X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(get()), X509_V_FLAG_PARTIAL_CHAIN);
}

}  // namespace keyway
