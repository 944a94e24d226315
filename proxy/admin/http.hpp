#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

/// HTTP messages. Boost.Beast is slow to compile, so no header includes it.
namespace keyway::admin {

enum class HttpStatus : std::uint16_t {
  ok = 200,
  bad_request = 400,
  forbidden = 403,
  not_found = 404,
  method_not_allowed = 405,
  uri_too_long = 414,
  internal_error = 500,
  unavailable = 503,
};

/// Appends what has come up of a body that has no set end, which may be nothing. False ends it.
using Feed = std::function<bool(std::string& bytes)>;

struct Answer {
  HttpStatus status = HttpStatus::ok;
  std::string type = "text/plain; charset=utf-8";
  std::string body;
  /// The Content-Security-Policy.
  std::string policy = "default-src 'none'; frame-ancestors 'none'";
  /// In place of `body`.
  Feed feed;
};

struct Response {
  std::string bytes;
  /// For what follows them, if anything does.
  Feed feed;
};

/// Whether the empty line that ends a message's head is among these bytes.
bool is_whole_head(std::string_view bytes);

/// The path is decoded, and the query is as it came. Both may hold any bytes.
using PathHandler = std::function<Answer(const std::string& path, std::string_view query)>;

/// Turns the bytes of a request into the bytes of its response, with no I/O. It serves GET and
/// HEAD, and each response ends its connection. A head that is cut short gets an error, like any
/// other that is malformed.
Response respond(std::string_view head, const PathHandler& handler);

}  // namespace keyway::admin
