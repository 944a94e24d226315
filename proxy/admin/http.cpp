#include "proxy/admin/http.hpp"

#include <dlfcn.h>
#include <httplib.h>

#include <chrono>
#include <stdexcept>

#include "common/clock.hpp"

namespace keyway::admin {
namespace {

using namespace std::chrono_literals;

constexpr auto fetch_patience = 2s;
constexpr std::size_t max_fetched_bytes = std::size_t{64} << 20;

class MemoryStream final : public httplib::Stream {
 public:
  MemoryStream(std::string_view input, std::string& output) : input_(input), output_(output) {}

  bool is_readable() const override { return true; }
  bool is_writable() const override { return true; }

  ssize_t read(char* data, std::size_t size) override {
    const std::size_t count = input_.copy(data, size);
    input_.remove_prefix(count);
    return static_cast<ssize_t>(count);
  }
  ssize_t write(const char* data, std::size_t size) override {
    output_.append(data, size);
    return static_cast<ssize_t>(size);
  }

  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  socket_t socket() const override { return INVALID_SOCKET; }

 private:
  std::string_view input_;
  std::string& output_;
};

/// Brotli would spend seconds on a large body, and a list of ranges can repeat it without bound.
void ask_for_plain_body(httplib::Request& request) {
  request.headers.erase("Accept-Encoding");
  request.ranges.clear();
}

void fill(httplib::Response& response, Answer answer) {
  response.status = static_cast<int>(answer.status);
  response.body = std::move(answer.body);
  response.set_header("Content-Type", answer.type);
  response.set_header("Content-Security-Policy", answer.policy);
  response.set_header("X-Content-Type-Options", "nosniff");
  response.set_header("Cache-Control", "no-store");
  response.set_header("Allow", "GET, HEAD");
}

std::string describe(httplib::Error error) {
  switch (error) {
    case httplib::Error::Connection:
    case httplib::Error::ConnectionTimeout:
      return "cannot connect";
    case httplib::Error::Canceled:
      return "the answer is too slow or too large";
    default:
      return "no HTTP answer";
  }
}

}  // namespace

/// The library's own listener is not used: it gives each connection a thread for as long as the
/// client cares to dawdle.
class Responder::Engine final : public httplib::Server {
 public:
  explicit Engine(Responder::Handler handler) : handler_(std::move(handler)) {
    set_pre_routing_handler([this](const httplib::Request& request, httplib::Response& response) {
      fill(response, answer(request));
      return HandlerResponse::Handled;
    });
  }

  std::string respond(std::string_view head) {
    std::string output;
    MemoryStream stream(head, output);
    bool closed = false;
    process_request(stream, true, closed, ask_for_plain_body);
    return output;
  }

 private:
  Answer answer(const httplib::Request& request) const {
    if (request.method != "GET" && request.method != "HEAD") {
      return {.status = HttpStatus::method_not_allowed, .body = "the admin port is read-only\n"};
    }
    try {
      return handler_(request.path, {request.params.begin(), request.params.end()});
    } catch (const std::exception& error) {
      return {.status = HttpStatus::internal_error, .body = std::string(error.what()) + '\n'};
    }
  }

  Responder::Handler handler_;
};

Responder::Responder(Handler handler) : engine_(std::make_unique<Engine>(std::move(handler))) {}

Responder::~Responder() = default;

std::string Responder::respond(std::string_view head) {
  return engine_->respond(head);
}

std::string fetch(const config::Address& address, const std::string& path) {
  httplib::Client client(address.host, address.port);
  client.set_connection_timeout(fetch_patience);
  client.set_read_timeout(fetch_patience);
  client.set_write_timeout(fetch_patience);
  const Time deadline = read_clock() + 2 * fetch_patience;
  std::string body;
  const httplib::Result result = client.Get(path, [&](const char* data, std::size_t size) {
    body.append(data, size);
    return body.size() <= max_fetched_bytes && read_clock() < deadline;
  });
  if (!result) {
    throw std::runtime_error(describe(result.error()));
  }
  if (result->status != static_cast<int>(HttpStatus::ok)) {
    throw std::runtime_error("HTTP status " + std::to_string(result->status));
  }
  return body;
}

}  // namespace keyway::admin

#ifdef CPPHTTPLIB_OPENSSL_SUPPORT
namespace {

bool libraries_are_loaded = false;

[[gnu::constructor]] void note_libraries_loaded() {
  libraries_are_loaded = true;
}

}  // namespace

/// cpp-httplib starts OpenSSL as it is loaded, which would cost every keyway 1.7 MiB, with or
/// without TLS or an admin port. OpenSSL starts itself on first use, so this drops that one call.
extern "C" int OPENSSL_init_ssl(std::uint64_t opts, const OPENSSL_INIT_SETTINGS* settings) {
  if (!libraries_are_loaded) {
    return 1;
  }
  auto* const original =
      reinterpret_cast<decltype(&OPENSSL_init_ssl)>(dlsym(RTLD_NEXT, "OPENSSL_init_ssl"));
  return original != nullptr ? original(opts, settings) : 0;
}
#endif
