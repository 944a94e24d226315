#include "proxy/admin/http.hpp"

#include <algorithm>
#include <boost/beast/core/buffers_to_string.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/serializer.hpp>
#include <optional>

#include "proxy/admin/query.hpp"

namespace keyway::admin {
namespace {

using boost::beast::http::empty_body;
using boost::beast::http::field;
using boost::beast::http::verb;

constexpr std::size_t max_request_line_bytes = 8192;
constexpr unsigned http_1_1 = 11;

struct RequestLine {
  verb method;
  std::string path;
  std::string query;
};

/// The parser sees neither the query, which may hold any bytes, nor the fields, which may be as
/// loose as a shell script writes them.
std::optional<RequestLine> parse_request_line(std::string line) {
  std::string query;
  if (const std::size_t mark = line.find('?'); mark != std::string::npos) {
    const std::size_t size = std::min(line.find(' ', mark), line.size()) - mark;
    query = line.substr(mark + 1, size - 1);
    line.erase(mark, size);
  }
  const auto both_spaces = [](char first, char second) { return first == ' ' && second == ' '; };
  line.erase(std::ranges::unique(line, both_spaces).begin(), line.end());
  line += "\r\n";

  boost::beast::http::request_parser<empty_body> parser;
  boost::beast::error_code error;
  parser.put(boost::asio::buffer(line), error);
  if (error || parser.get().method() == verb::unknown) {
    return std::nullopt;
  }
  const std::string target(parser.get().target());
  return RequestLine{.method = parser.get().method(),
                     .path = decode_path(target.substr(0, target.find('#'))),
                     .query = std::move(query)};
}

Answer answer_to(const RequestLine& request, const PathHandler& handler) {
  if (request.method != verb::get && request.method != verb::head) {
    return {.status = HttpStatus::method_not_allowed, .body = "the admin port is read-only\n"};
  }
  try {
    return handler(request.path, request.query);
  } catch (const std::exception& error) {
    return {.status = HttpStatus::internal_error, .body = std::string(error.what()) + '\n'};
  }
}

std::string head_of(const Answer& answer) {
  const auto status = static_cast<boost::beast::http::status>(answer.status);
  boost::beast::http::response<empty_body> head(status, http_1_1);
  head.keep_alive(false);
  if (!answer.feed) {
    head.content_length(answer.body.size());
  }
  head.set(field::content_type, answer.type);
  head.set("Content-Security-Policy", answer.policy);
  head.set("X-Content-Type-Options", "nosniff");
  head.set(field::cache_control, "no-store");
  head.set(field::allow, "GET, HEAD");

  std::string bytes;
  boost::beast::error_code error;
  boost::beast::http::response_serializer<empty_body>(head).next(
      error, [&](boost::beast::error_code& /*error*/, const auto& parts) {
        bytes = boost::beast::buffers_to_string(parts);
      });
  return bytes;
}

Response refusal(HttpStatus status) {
  const Answer answer{.status = status, .body = "the request is malformed or too long\n"};
  return {.bytes = head_of(answer) + answer.body};
}

}  // namespace

bool is_whole_head(std::string_view bytes) {
  return bytes.find("\n\r\n") != std::string_view::npos ||
         bytes.find("\n\n") != std::string_view::npos;
}

Response respond(std::string_view head, const PathHandler& handler) {
  const std::string_view line = head.substr(0, std::min(head.find('\n'), head.size() - 1) + 1);
  if (line.size() > max_request_line_bytes) {
    return refusal(HttpStatus::uri_too_long);
  }
  const std::optional<RequestLine> request = parse_request_line(std::string(line));
  if (!request || !is_whole_head(head)) {
    return refusal(HttpStatus::bad_request);
  }
  Answer answer = answer_to(*request, handler);
  if (request->method == verb::head) {
    return {.bytes = head_of(answer)};
  }
  return {.bytes = head_of(answer) + answer.body, .feed = std::move(answer.feed)};
}

}  // namespace keyway::admin
