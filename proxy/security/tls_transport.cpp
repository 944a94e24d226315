#include "proxy/security/tls_transport.hpp"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <array>
#include <new>

#include "common/log.hpp"
#include "proxy/security/tls_context.hpp"

namespace keyway {
namespace {

constexpr std::size_t record_bytes = std::size_t{16} << 10;
/// How much is encrypted ahead of the socket.
constexpr std::size_t sealed_ahead = 8 * record_bytes;
/// For a client. A server's handshake is part of its `connect_timeout_ms`.
constexpr std::chrono::seconds handshake_patience{10};

class TlsTransport final : public Transport,
                           public TransportUser,
                           public std::enable_shared_from_this<TlsTransport> {
 public:
  TlsTransport(const TlsContext& context, Scheduler& scheduler, TransportUser& user)
      : ssl_(SSL_new(context.get()), SSL_free),
        scheduler_(scheduler),
        user_(&user),
        failure_(scheduler, [this] { on_broken(std::string(cause_)); }) {
    BIO* bio = ssl_ ? BIO_new(bio_method()) : nullptr;
    if (bio == nullptr) {
      throw std::bad_alloc();
    }
    BIO_set_data(bio, this);
    BIO_set_init(bio, 1);
    SSL_set_bio(ssl_.get(), bio, bio);
  }

  void act_as_server() {
    SSL_set_accept_state(ssl_.get());
    cause_ = "no TLS handshake in time";
    failure_.ring_by(scheduler_.now() + handshake_patience);
  }

  void act_as_client_of(std::string name) {
    // Neither a certificate nor the handshake has the dot that ends a full name.
    if (name.ends_with('.')) {
      name.pop_back();
    }
    SSL* ssl = ssl_.get();
    SSL_set_connect_state(ssl);
    if (name.empty() || X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), name.c_str()) == 1) {
      return;
    }
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (SSL_set1_host(ssl, name.c_str()) != 1 ||
        SSL_ctrl(ssl, SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name, name.data()) != 1) {
      fail();
    }
  }

  TransportPtr hand_over(const MakeTransport& make_plain) {
    plain_ = make_plain(*this);
    self_ = shared_from_this();
    return TransportPtr(this);
  }

 private:
  /// OpenSSL reads from the bytes being delivered, and writes to the plain transport's queue.
  static const BIO_METHOD* bio_method() {
    static const BIO_METHOD* const method = [] {
      BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "keyway");
      BIO_meth_set_read_ex(made, [](BIO* bio, char* target, std::size_t room, std::size_t* size) {
        std::string_view& received = static_cast<TlsTransport*>(BIO_get_data(bio))->received_;
        *size = received.copy(target, room);
        received.remove_prefix(*size);
        BIO_clear_retry_flags(bio);
        if (*size == 0) {
          BIO_set_retry_read(bio);
        }
        return *size == 0 ? 0 : 1;
      });
      BIO_meth_set_write_ex(
          made, [](BIO* bio, const char* bytes, std::size_t size, std::size_t* taken) {
            static_cast<TlsTransport*>(BIO_get_data(bio))->sealed_.append({bytes, size});
            *taken = size;
            return 1;
          });
      BIO_meth_set_ctrl(made, [](BIO* /*bio*/, int command, long /*number*/, void* /*data*/) {
        return command == BIO_CTRL_FLUSH ? 1L : 0L;
      });
      return made;
    }();
    return method;
  }

  /// The user's bytes leave its queue only once their records have left this one, so that an empty
  /// queue means the same as on a plain transport.
  void write() override {
    plain_->write();
    while (sealed_.empty()) {
      user_->output().consume(std::exchange(sealed_plaintext_, 0));
      if (!established_ || failed_ || user_->output().empty()) {
        return;
      }
      if (SSL_is_server(ssl_.get()) == 1) {
        seal_together();
      } else {
        seal_apart();
      }
      plain_->write();
    }
  }

  void seal_apart() {
    // With the longest unfinished line, it still fits memcached's read buffer.
    constexpr std::size_t longest = 8000;
    std::array<std::string_view, 64> storage;
    for (std::string_view piece : user_->output().front(storage)) {
      while (!piece.empty() && sealed_plaintext_ < sealed_ahead && !failed_) {
        seal_record(piece.substr(0, longest));
        piece.remove_prefix(std::min(piece.size(), longest));
      }
    }
  }

  /// Small pieces share a record.
  void seal_together() {
    std::array<std::string_view, 64> storage;
    std::array<char, record_bytes> record;  // NOLINT(*-member-init): written before it is read
    std::size_t filled = 0;
    for (std::string_view piece : user_->output().front(storage)) {
      while (!piece.empty() && sealed_plaintext_ < sealed_ahead && !failed_) {
        if (filled == 0 && piece.size() >= record_bytes) {
          seal_record(piece.substr(0, record_bytes));
          piece.remove_prefix(record_bytes);
          continue;
        }
        const std::size_t part = piece.copy(record.data() + filled, record.size() - filled);
        piece.remove_prefix(part);
        filled += part;
        if (filled == record.size()) {
          seal_record({record.data(), std::exchange(filled, 0)});
        }
      }
    }
    if (filled != 0) {
      seal_record({record.data(), filled});
    }
  }

  void seal_record(std::string_view bytes) {
    std::size_t size = 0;
    if (SSL_write_ex(ssl_.get(), bytes.data(), bytes.size(), &size) != 1) {
      fail();
    }
    sealed_plaintext_ += size;
  }

  void resume_reading() override { plain_->resume_reading(); }
  bool delivered() const override { return plain_->delivered(); }
  void reset_on_close() override { plain_->reset_on_close(); }
  bool outdated() const override { return plain_->outdated(); }
  const SSL* tls() const override { return ssl_.get(); }

  void close() override {
    const std::shared_ptr<TlsTransport> last = std::move(self_);
    if (established_ && !failed_ && sealed_.empty()) {
      SSL_shutdown(ssl_.get());
      ERR_clear_error();
      plain_->write();
    }
    plain_.reset();
    user_ = nullptr;
    failure_.cancel();
  }

  void on_connected() override { on_bytes({}); }

  void on_bytes(std::string_view bytes) override {
    const std::shared_ptr<TlsTransport> keep_alive = self_;
    if (!established_ && !failed_ && SSL_is_server(ssl_.get()) == 0) {
      if (bytes.starts_with(too_many_connections)) {
        user_->on_broken(too_many_connections_cause);
        return;
      }
      user_->on_connect_step();
    }
    received_ = bytes;
    while (user_ != nullptr && !failed_ && !ended_ &&
           (established_ ? read_record() : shake_hands())) {
    }
    received_ = {};
    if (user_ != nullptr && sealed_plaintext_ == 0) {
      plain_->write();
    }
  }

  /// Each returns false when it needs more bytes.
  bool shake_hands() {
    ERR_clear_error();
    const int result = SSL_do_handshake(ssl_.get());
    if (result != 1) {
      examine(result);
      return false;
    }
    established_ = true;
    failure_.cancel();
    user_->on_connected();
    return true;
  }

  bool read_record() {
    std::array<char, record_bytes> record;  // NOLINT(*-member-init): written before it is read
    const std::span<char> value = user_->value_space();
    const std::span<char> target = value.size() >= record_bytes ? value : record;
    std::size_t size = 0;
    const int result = SSL_read_ex(ssl_.get(), target.data(), target.size(), &size);
    if (result != 1) {
      examine(result);
      return false;
    }
    user_->on_bytes({target.data(), size});
    return true;
  }

  void examine(int result) {
    const int error = SSL_get_error(ssl_.get(), result);
    if (error == SSL_ERROR_ZERO_RETURN) {
      on_end_of_input();
    } else if (error != SSL_ERROR_WANT_READ) {
      fail();
    }
  }

  /// The user hears of it in a later turn, when any alert has been sent.
  void fail() {
    const long verdict = SSL_get_verify_result(ssl_.get());
    cause_ = "TLS: " + take_tls_error();
    if (verdict != X509_V_OK && SSL_get_verify_mode(ssl_.get()) != SSL_VERIFY_NONE) {
      cause_.append(": ").append(X509_verify_cert_error_string(verdict));
    }
    if (SSL_is_server(ssl_.get()) == 1) {
      log::info("closed a client: " + cause_);
    }
    failed_ = true;
    failure_.ring_by(scheduler_.now());
  }

  void on_end_of_input() override {
    if (!std::exchange(ended_, true) && !failed_) {
      user_->on_end_of_input();
    }
  }

  void on_broken(std::string_view cause) override {
    const std::shared_ptr<TlsTransport> keep_alive = self_;
    user_->on_broken(failed_ ? cause_ : cause);
  }

  void on_starved(std::string_view cause) override {
    const std::shared_ptr<TlsTransport> keep_alive = self_;
    user_->on_starved(cause);
  }

  void on_written() override {
    write();
    user_->on_written();
  }

  /// A peer that asks for replies at this level and reads none must not make them pile up.
  Appetite appetite() override {
    return failed_ || ended_ || sealed_.size() > 4 * sealed_ahead ? Appetite::none
                                                                  : user_->appetite();
  }
  std::span<char> value_space() override { return {}; }
  OutputQueue& output() override { return sealed_; }

  std::unique_ptr<SSL, void (*)(SSL*)> ssl_;
  Scheduler& scheduler_;
  TransportUser* user_;
  std::shared_ptr<TlsTransport> self_;
  std::string_view received_;
  OutputQueue sealed_;
  /// How many bytes at the front of the user's queue are in `sealed_`.
  std::size_t sealed_plaintext_ = 0;
  TransportPtr plain_;
  bool established_ = false;
  bool ended_ = false;
  bool failed_ = false;
  std::string cause_;
  Alarm failure_;
};

}  // namespace

TransportPtr accept_tls(const TlsContext& context, Scheduler& scheduler, TransportUser& user,
                        const MakeTransport& make_plain) {
  const auto transport = std::make_shared<TlsTransport>(context, scheduler, user);
  transport->act_as_server();
  return transport->hand_over(make_plain);
}

TransportPtr connect_tls(const TlsContext& context, const std::string& name, Scheduler& scheduler,
                         TransportUser& user, const MakeTransport& make_plain) {
  const auto transport = std::make_shared<TlsTransport>(context, scheduler, user);
  transport->act_as_client_of(name);
  return transport->hand_over(make_plain);
}

}  // namespace keyway
