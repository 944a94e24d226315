#include "tests/bench/keyway_load/socket.hpp"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <stdexcept>
#include <system_error>

namespace keyway::load {
namespace {

[[noreturn]] void throw_tls_error() {
  const char* reason = ERR_reason_error_string(ERR_get_error());
  throw std::runtime_error(std::string("TLS: ") + (reason ? reason : "the connection ended"));
}

std::size_t plain_outcome(ssize_t result, const char* call) {
  if (result == 0) {
    throw std::runtime_error("the server closed the connection");
  }
  return result < 0 && errno == EAGAIN ? 0 : checked(static_cast<int>(result), call);
}

}  // namespace

int checked(int result, const char* call) {
  if (result < 0) {
    throw std::system_error(errno, std::generic_category(), call);
  }
  return result;
}

Descriptor::~Descriptor() {
  ::close(number_);
}

TlsContext tls_trusting(const std::string& ca_file) {
  TlsContext context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  if (!context || SSL_CTX_load_verify_file(context.get(), ca_file.c_str()) != 1) {
    throw_tls_error();
  }
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  SSL_CTX_set_read_ahead(context.get(), 1);
  return context;
}

Socket::Socket(std::uint16_t port, const TlsContext& tls)
    : descriptor_(checked(::socket(AF_INET, SOCK_STREAM, 0), "socket")),
      tls_(tls ? SSL_new(tls.get()) : nullptr, SSL_free) {
  const int on = 1;
  checked(::setsockopt(descriptor(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on), "setsockopt");
  const timeval handshake_limit{.tv_sec = 10};
  checked(::setsockopt(descriptor(), SOL_SOCKET, SO_RCVTIMEO, &handshake_limit, sizeof(timeval)),
          "setsockopt");
  const sockaddr_in server{
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  checked(::connect(descriptor(), reinterpret_cast<const sockaddr*>(&server), sizeof server),
          "connect");
  if (tls && (!tls_ || SSL_set_fd(tls_.get(), descriptor()) != 1 || SSL_connect(tls_.get()) != 1)) {
    throw_tls_error();
  }
  checked(::fcntl(descriptor(), F_SETFL, O_NONBLOCK), "fcntl");
}

std::size_t Socket::send(std::string_view bytes) {
  return tls_ ? tls_outcome(SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size())))
              : plain_outcome(::send(descriptor(), bytes.data(), bytes.size(), 0), "send");
}

std::size_t Socket::receive(std::span<char> space) {
  return tls_ ? tls_outcome(SSL_read(tls_.get(), space.data(), static_cast<int>(space.size())))
              : plain_outcome(::recv(descriptor(), space.data(), space.size(), 0), "recv");
}

bool Socket::has_buffered_input() const {
  return tls_ && SSL_has_pending(tls_.get()) == 1;
}

std::size_t Socket::tls_outcome(int result) const {
  if (result > 0) {
    return result;
  }
  const int error = SSL_get_error(tls_.get(), result);
  if (error != SSL_ERROR_WANT_READ && error != SSL_ERROR_WANT_WRITE) {
    throw_tls_error();
  }
  return 0;
}

}  // namespace keyway::load
