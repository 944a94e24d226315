#include "proxy/top/fetch.hpp"

#include <algorithm>
#include <array>
#include <asio/ip/tcp.hpp>
#include <boost/beast/http/buffer_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <limits>
#include <optional>
#include <stdexcept>

#include "common/log.hpp"
#include "proxy/admin/http.hpp"

namespace keyway::top {
namespace {

constexpr std::chrono::seconds longest_silence{2};
constexpr std::chrono::seconds longest_fetch{4};
constexpr std::size_t max_fetched_bytes = std::size_t{64} << 20;
constexpr std::size_t max_unparsed_bytes = std::size_t{32} << 10;
constexpr std::size_t max_refusal_bytes = 200;

constexpr const char* no_answer = "no HTTP answer";
constexpr const char* out_of_bounds = "the answer is too slow or too large";

/// One GET that has been accepted, on a connection of its own.
class Download {
 public:
  Download(const config::Address& address, const std::string& path) {
    parser_.header_limit(max_unparsed_bytes);
    parser_.body_limit(std::numeric_limits<std::uint64_t>::max());
    server_.expires_after(longest_silence);
    server_.connect(address.host, std::to_string(address.port));
    if (!server_) {
      throw std::runtime_error("cannot connect");
    }
    // Whatever name led to it, keyway shows keys only to those who ask for this host.
    server_ << "GET " + path + " HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";
    read_head();
    if (parser_.get().result() != boost::beast::http::status::ok) {
      throw std::runtime_error(describe_refusal());
    }
  }

  /// Lets the body take for ever, and be silent for as long.
  void lift_deadline() {
    deadline_.reset();
    server_.expires_at(Server::time_point::max());
  }

  /// The next bytes of the body. There are none at its end, or once the server has gone.
  std::string next() {
    std::string bytes;
    while (bytes.empty() && !parser_.is_done()) {
      bytes.resize(unparsed_.size());
      parser_.get().body() = {.data = bytes.data(), .size = bytes.size()};
      const bool has_moved = !unparsed_.empty() && parse();
      bytes.resize(bytes.size() - parser_.get().body().size);
      if (!has_moved && !receive()) {
        break;
      }
    }
    return bytes;
  }

  bool is_whole() const {
    return parser_.is_done() || (parser_.need_eof() && server_.error() == asio::error::eof);
  }

 private:
  using Server = asio::ip::tcp::iostream;

  void read_head() {
    while (!admin::is_whole_head(unparsed_)) {
      if (!receive()) {
        throw std::runtime_error(no_answer);
      }
    }
    if (!parse() || !parser_.is_header_done()) {
      throw std::runtime_error(no_answer);
    }
  }

  std::string describe_refusal() {
    std::string cause;
    for (std::string bytes; cause.size() < max_refusal_bytes && !(bytes = next()).empty();) {
      cause += bytes;
    }
    cause.resize(std::min({cause.size(), cause.find('\n'), max_refusal_bytes}));
    return "HTTP status " + std::to_string(parser_.get().result_int()) +
           (cause.empty() ? "" : ": " + log::printable(cause));
  }

  /// False if the parser can do nothing without more bytes.
  bool parse() {
    boost::beast::error_code error;
    const std::size_t used = parser_.put(boost::asio::buffer(unparsed_), error);
    if (error && error != boost::beast::http::error::need_more) {
      throw std::runtime_error(no_answer);
    }
    unparsed_.erase(0, used);
    return used > 0;
  }

  /// False if the server has gone, or is silent.
  bool receive() {
    if (unparsed_.size() >= max_unparsed_bytes ||
        (deadline_ && Server::clock_type::now() >= *deadline_)) {
      throw std::runtime_error(out_of_bounds);
    }
    if (deadline_) {
      server_.expires_after(longest_silence);
    }
    if (server_.peek() == Server::traits_type::eof()) {
      return false;
    }
    std::array<char, 1024> bytes{};
    unparsed_.append(bytes.data(), server_.readsome(bytes.data(), bytes.size()));
    return true;
  }

  Server server_;
  std::optional<Server::time_point> deadline_ = Server::clock_type::now() + longest_fetch;
  std::string unparsed_;
  boost::beast::http::response_parser<boost::beast::http::buffer_body> parser_;
};

}  // namespace

std::string fetch(const config::Address& address, const std::string& path) {
  Download download(address, path);
  std::string body;
  for (std::string bytes; !(bytes = download.next()).empty();) {
    body += bytes;
    if (body.size() > max_fetched_bytes) {
      throw std::runtime_error(out_of_bounds);
    }
  }
  if (!download.is_whole()) {
    throw std::runtime_error(no_answer);
  }
  return body;
}

void follow(const config::Address& address, const std::string& path,
            const std::function<void()>& on_accepted,
            const std::function<void(std::string_view)>& on_bytes) {
  Download download(address, path);
  download.lift_deadline();
  on_accepted();
  for (std::string bytes; !(bytes = download.next()).empty();) {
    on_bytes(bytes);
  }
}

}  // namespace keyway::top
