#include <algorithm>
#include <array>
#include <asio/basic_stream_socket.hpp>
#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>

#include "proxy/net/endpoint.hpp"
#include "proxy/net/resolver.hpp"
#include "proxy/net/socket_transport.hpp"

namespace keyway {
namespace {

bool is_shortage(const std::error_code& error) {
  return std::ranges::count(std::array{EMFILE, ENFILE, ENOBUFS, ENOMEM}, error.value()) != 0;
}

/// Connects to each address of the server's name in turn, until one takes it.
class DialledTransport final : public SocketTransport {
 public:
  DialledTransport(EventLoop& loop, TransportUser& user, Resolver& resolver,
                   config::Address address, std::size_t skipped)
      : SocketTransport(loop, user),
        connecting_(loop.io().get_executor()),
        resolver_(resolver),
        address_(std::move(address)),
        skipped_(skipped) {}

  ~DialledTransport() override {
    if (named_ && !connected_) {
      resolver_.suspect(address_.host, tried_ == 0 ? "" : candidates_[tried_ - 1]);
    }
  }

  void start() {
    named_ = !address_.is_unix() && !Endpoint::numeric(address_.host, address_.port);
    const auto proceed = [&scheduler = loop().scheduler(),
                          weak = std::weak_ptr(self())](const Resolver::Answer& answer) {
      scheduler.post([weak, answer] {
        if (const auto transport = weak.lock(); transport && transport->user() != nullptr) {
          transport->on_resolved(answer);
        }
      });
    };
    if (named_) {
      resolver_.when_known(address_.host, proceed);
    } else {
      proceed({.addresses = {address_.host}});
    }
  }

  bool outdated() const override {
    return named_ && connected_ &&
           std::ranges::count(resolver_.addresses(address_.host), candidates_[tried_ - 1]) == 0;
  }

 private:
  using Socket =
      asio::basic_stream_socket<asio::generic::stream_protocol, asio::io_context::executor_type>;

  void close() override {
    std::error_code ignored;
    connecting_.close(ignored);
    SocketTransport::close();
  }

  std::shared_ptr<DialledTransport> self() {
    return std::static_pointer_cast<DialledTransport>(shared_from_this());
  }

  void on_resolved(const Resolver::Answer& answer) {
    candidates_ = answer.addresses;
    if (candidates_.empty()) {
      user()->on_broken("cannot resolve its name: " + answer.error);
    } else {
      std::ranges::rotate(candidates_, candidates_.begin() + static_cast<std::ptrdiff_t>(
                                                                 skipped_ % candidates_.size()));
      connect_next();
    }
  }

  void connect_next() {
    const std::string& host = candidates_[tried_++];
    const Endpoint endpoint = address_.is_unix()
                                  ? Endpoint::local(address_.path)
                                  : Endpoint::numeric(host, address_.port).value_or(Endpoint{});
    std::error_code ignored;
    connecting_.close(ignored);
    connecting_.async_connect(
        {endpoint.data(), endpoint.size},
        [transport = self(), wait = loop().hold_asio_wait()](const std::error_code& error) {
          transport->loop().wake();
          if (transport->user() != nullptr) {
            transport->on_connect(error);
          }
        });
  }

  void on_connect(std::error_code error) {
    if (!error) {
      connecting_.non_blocking(true, error);
    }
    if (is_shortage(error)) {
      named_ = false;  // Its address is not to blame.
      user()->on_starved(error.message());
    } else if (error && tried_ < candidates_.size()) {
      connect_next();
    } else if (error) {
      user()->on_broken(error.message());
    } else {
      connected_ = true;
      keep_little_unsent(connecting_.native_handle());
      attach(FileDescriptor(connecting_.release(error)));
      resume_reading();
      user()->on_connected();
    }
  }

  Socket connecting_;
  Resolver& resolver_;
  config::Address address_;
  std::size_t skipped_;
  std::vector<std::string> candidates_;
  std::size_t tried_ = 0;
  bool named_ = false;
  bool connected_ = false;
};

}  // namespace

TransportPtr dial_socket(EventLoop& loop, Resolver& resolver, const config::Address& address,
                         TransportUser& user, std::size_t skipped_addresses) {
  const auto transport =
      std::make_shared<DialledTransport>(loop, user, resolver, address, skipped_addresses);
  transport->start();
  return transport->hand_over();
}

}  // namespace keyway
