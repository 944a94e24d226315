#pragma once

#include <openssl/ssl.h>

#include <cstdint>
#include <memory>
#include <string>

#include "routing/config/config.hpp"

namespace keyway {

/// Certificates, keys and rules for one side of TLS 1.2 or later, on top of the system's OpenSSL
/// settings. Any thread may use it.
class TlsContext {
 public:
  /// These read the files, and throw std::runtime_error naming the one at fault.
  explicit TlsContext(const config::ListenerTls& settings);
  explicit TlsContext(const config::PoolTls& settings);

  SSL_CTX* get() const { return context_.get(); }

  /// For a listener: whether `other`, which is null for no TLS, admits the same clients.
  bool admits_as(const TlsContext* other) const {
    return client_rule_ == (other != nullptr ? other->client_rule_ : 0);
  }
  /// Whether it would have admitted a client that is connected already. Null is one without TLS.
  bool admits(const SSL* client) const;

 private:
  explicit TlsContext(const SSL_METHOD* method);

  void use_certificate(const std::string& cert, const std::string& key) const;
  void trust(const std::string& ca) const;

  std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)> context_;
  /// A hash of the authorities for clients, and of whether they must show a certificate. Or 0.
  std::uint64_t client_rule_ = 0;
};

/// The cause of this thread's latest OpenSSL error. It clears the queue.
std::string take_tls_error();

}  // namespace keyway
