#include "proxy/admin/http.hpp"

#include <httplib.h>

#include <algorithm>

namespace keyway::admin {
namespace {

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

void fill(httplib::Response& response, Answer answer) {
  response.status = static_cast<int>(answer.status);
  response.body = std::move(answer.body);
  if (answer.feed) {
    // The library writes a head with no length, and leaves the body to the caller.
    response.set_content_provider(answer.type, [](std::size_t /*offset*/, httplib::DataSink& sink) {
      sink.done();
      return true;
    });
  } else {
    response.set_header("Content-Type", answer.type);
  }
  response.set_header("Content-Security-Policy", answer.policy);
  response.set_header("X-Content-Type-Options", "nosniff");
  response.set_header("Cache-Control", "no-store");
  response.set_header("Allow", "GET, HEAD");
}

/// One request and its response.
///
/// The library's own listener is not used: it gives each connection a thread for as long as the
/// client cares to dawdle. Nor does the library see more of a request than its method, path and
/// version. It would match `Range` with a regular expression that takes stack for every byte,
/// repeat a body for each range, and spend seconds on Brotli. Its routes, which match paths in the
/// same way, are never reached. And it misreads queries.
class Exchange final : public httplib::Server {
 public:
  explicit Exchange(const PathHandler& handler) : handler_(handler) {
    set_pre_routing_handler([this](const httplib::Request& request, httplib::Response& response) {
      Answer given = answer(request);
      feed_ = request.method == "GET" ? given.feed : nullptr;
      fill(response, std::move(given));
      return HandlerResponse::Handled;
    });
    set_error_handler(Server::Handler([](const httplib::Request&, httplib::Response& response) {
      if (response.body.empty()) {
        fill(response, {.status = static_cast<HttpStatus>(response.status),
                        .body = "the request is malformed or too long\n"});
      }
    }));
  }

  Response respond(std::string_view head) {
    std::string input(head.substr(0, std::min(head.find('\n'), head.size() - 1) + 1));
    // The library refuses a line that is too long, if it is shown all of it.
    if (const std::size_t mark = input.find('?');
        mark != std::string::npos && input.size() <= CPPHTTPLIB_REQUEST_URI_MAX_LENGTH) {
      const std::size_t size = std::min(input.find(' ', mark), input.size()) - mark;
      query_ = input.substr(mark + 1, size - 1);
      input.erase(mark, size);
    }
    if (is_whole_head(head)) {
      input += "\r\n";
    }
    std::string output;
    MemoryStream stream(input, output);
    bool closed = false;
    process_request(stream, true, closed, nullptr);
    return {std::move(output), std::move(feed_)};
  }

 private:
  Answer answer(const httplib::Request& request) const {
    if (request.method != "GET" && request.method != "HEAD") {
      return {.status = HttpStatus::method_not_allowed, .body = "the admin port is read-only\n"};
    }
    try {
      return handler_(request.path, query_);
    } catch (const std::exception& error) {
      return {.status = HttpStatus::internal_error, .body = std::string(error.what()) + '\n'};
    }
  }

  const PathHandler& handler_;
  std::string query_;
  Feed feed_;
};

}  // namespace

bool is_whole_head(std::string_view bytes) {
  return bytes.find("\n\r\n") != std::string_view::npos ||
         bytes.find("\n\n") != std::string_view::npos;
}

Response respond(std::string_view head, const PathHandler& handler) {
  return Exchange(handler).respond(head);
}

}  // namespace keyway::admin
