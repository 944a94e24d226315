#include "proxy/top/fetch.hpp"

#include <httplib.h>
#include <poll.h>

#include <algorithm>
#include <exception>
#include <limits>
#include <stdexcept>

#include "common/clock.hpp"
#include "common/log.hpp"
#include "proxy/admin/http.hpp"

namespace keyway::top {
namespace {

constexpr std::chrono::seconds fetch_patience{2};
constexpr std::size_t max_fetched_bytes = std::size_t{64} << 20;
constexpr std::size_t max_fetched_head_bytes = std::size_t{64} << 10;
constexpr std::size_t max_status_line_bytes = 128;
constexpr std::size_t max_refusal_bytes = 200;

/// What a server sends, within bounds. The library has none on a response's head, and it matches
/// each status line with a regular expression that takes stack for every byte.
class BoundedStream final : public httplib::Stream {
 public:
  /// What is left of them. The stream fails for good once one is passed.
  struct Bounds {
    Time deadline;
    std::size_t bytes = 0;
    bool passed = false;
    /// A silence is no failure.
    bool waits = false;
  };

  BoundedStream(httplib::Stream& socket, Bounds& bounds) : socket_(socket), bounds_(bounds) {}

  bool is_readable() const override { return socket_.is_readable(); }
  bool is_writable() const override { return socket_.is_writable(); }

  ssize_t read(char* data, std::size_t size) override {
    ssize_t count = socket_.read(data, size);
    while (count < 0 && bounds_.waits && is_open()) {
      count = socket_.read(data, size);
    }
    if (count > 0 && !admit({data, static_cast<std::size_t>(count)})) {
      bounds_.passed = true;
    }
    return bounds_.passed ? -1 : count;
  }
  ssize_t write(const char* data, std::size_t size) override { return socket_.write(data, size); }

  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  socket_t socket() const override { return socket_.socket(); }

 private:
  bool is_open() const {
    pollfd state{.fd = socket()};
    return ::poll(&state, 1, 0) <= 0;
  }

  bool admit(std::string_view bytes) {
    if (bytes.size() > bounds_.bytes || read_clock() >= bounds_.deadline) {
      return false;
    }
    bounds_.bytes -= bytes.size();
    // Any line may be a status line, since one follows each "100 Continue".
    return std::ranges::all_of(bytes, [this](char byte) {
      if (byte == '\n') {
        line_.clear();
      } else if (line_.size() < max_status_line_bytes) {
        line_ += byte;
      }
      return line_.size() < max_status_line_bytes || !line_.starts_with("HTTP/");
    });
  }

  httplib::Stream& socket_;
  Bounds& bounds_;
  /// The start of the current line.
  std::string line_;
};

class BoundedClient final : public httplib::ClientImpl {
 public:
  BoundedClient(const config::Address& address, BoundedStream::Bounds& bounds)
      : ClientImpl(address.host, address.port), bounds_(bounds) {
    set_connection_timeout(fetch_patience);
    set_decompress(false);
    set_url_encode(false);
    // Whatever name led to it, keyway shows keys only to those who ask for this host.
    set_default_headers({{"Host", "localhost"}});
  }

 private:
  bool process_socket(const Socket& socket,
                      std::function<bool(httplib::Stream&)> callback) override {
    const time_t seconds = fetch_patience.count();
    const auto bound = [&](httplib::Stream& stream) {
      BoundedStream bounded(stream, bounds_);
      return callback(bounded);
    };
    return httplib::detail::process_client_socket(socket.sock, seconds, 0, seconds, 0, bound);
  }

  BoundedStream::Bounds& bounds_;
};

std::string describe(httplib::Error error) {
  return error == httplib::Error::Connection || error == httplib::Error::ConnectionTimeout
             ? "cannot connect"
             : "no HTTP answer";
}

/// `on_accepted` sets the bounds for the body.
void get(const config::Address& address, const std::string& path,
         const std::function<void(BoundedStream::Bounds&)>& on_accepted,
         const std::function<void(std::string_view)>& on_bytes) {
  BoundedStream::Bounds bounds{.deadline = read_clock() + 2 * fetch_patience,
                               .bytes = max_fetched_head_bytes};
  bool accepted = false;
  std::string refusal;
  std::exception_ptr thrown;
  const auto on_head = [&](const httplib::Response& head) {
    accepted = head.status == static_cast<int>(admin::HttpStatus::ok);
    if (accepted) {
      on_accepted(bounds);
    }
    return true;
  };
  const auto on_body = [&](const char* data, std::size_t size) {
    try {
      accepted ? on_bytes({data, size}) : void(refusal.append(data, size));
    } catch (const std::exception&) {
      thrown = std::current_exception();
    }
    return !thrown;
  };
  const httplib::Result result = BoundedClient(address, bounds).Get(path, on_head, on_body);
  if (thrown) {
    std::rethrow_exception(thrown);
  }
  if (bounds.passed) {
    throw std::runtime_error("the answer is too slow or too large");
  }
  if (!result && !bounds.waits) {
    throw std::runtime_error(describe(result.error()));
  }
  if (!accepted) {
    refusal.resize(std::min({refusal.size(), refusal.find('\n'), max_refusal_bytes}));
    throw std::runtime_error("HTTP status " + std::to_string(result->status) +
                             (refusal.empty() ? "" : ": " + log::printable(refusal)));
  }
}

}  // namespace

std::string fetch(const config::Address& address, const std::string& path) {
  std::string body;
  get(
      address, path, [](BoundedStream::Bounds& bounds) { bounds.bytes = max_fetched_bytes; },
      [&body](std::string_view bytes) { body.append(bytes); });
  return body;
}

void follow(const config::Address& address, const std::string& path,
            const std::function<void()>& on_accepted,
            const std::function<void(std::string_view)>& on_bytes) {
  const auto lift = [&](BoundedStream::Bounds& bounds) {
    bounds = {
        .deadline = Time::max(), .bytes = std::numeric_limits<std::size_t>::max(), .waits = true};
    on_accepted();
  };
  get(address, path, lift, on_bytes);
}

}  // namespace keyway::top
