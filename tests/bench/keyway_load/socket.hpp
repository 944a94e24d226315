#pragma once

#include <openssl/types.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

namespace keyway::load {

/// Returns the result of a system call, or throws if it is negative.
int checked(int result, const char* call);

class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor();

  int number() const { return number_; }

 private:
  int number_;
};

using TlsContext = std::shared_ptr<SSL_CTX>;

TlsContext tls_trusting(const std::string& ca_file);

/// A connection to a loopback port that never blocks once it is made. Failures are thrown.
class Socket {
 public:
  /// Plain TCP if `tls` is null.
  Socket(std::uint16_t port, const TlsContext& tls);

  int descriptor() const { return descriptor_.number(); }

  /// Both return how many bytes they moved: zero if they would block.
  std::size_t send(std::string_view bytes);
  std::size_t receive(std::span<char> space);

  /// Whether `receive` has more to give, although the descriptor may not be readable.
  bool has_buffered_input() const;

 private:
  std::size_t tls_outcome(int result) const;

  Descriptor descriptor_;
  std::unique_ptr<SSL, void (*)(SSL*)> tls_;
};

}  // namespace keyway::load
