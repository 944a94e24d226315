#include "common/protocol/client/line_writer.hpp"

#include "common/protocol/base64.hpp"
#include "common/protocol/client/text_syntax.hpp"

namespace keyway::client {
namespace {

/// Clients read an error line into a small buffer.
constexpr std::size_t max_cause_bytes = 400;

void write_cause(std::string_view kind, const Blob& cause, OutputQueue& output) {
  const std::string_view text = cause.empty() ? "unknown cause" : cause.view();
  LineWriter line(output, kind.size() + max_cause_bytes);
  line << kind;
  line.foreign(text.substr(0, max_cause_bytes));
  line.end_line();
}

}  // namespace

void LineWriter::base64(std::string_view bytes) {
  next_ = base64::encode(bytes, next_);
}

void LineWriter::foreign(std::string_view text) {
  for (const char character : text) {
    *this << (static_cast<unsigned char>(character) < ' ' ? ' ' : character);
  }
}

[[gnu::noinline]] void write_error(const Request& request, const Reply& reply,
                                   OutputQueue& output) {
  switch (reply.status) {
    case Status::non_numeric:
      write_line("CLIENT_ERROR cannot increment or decrement non-numeric value", output);
      break;
    case Status::too_large:
      write_line(too_large, output);
      break;
    case Status::out_of_memory:
      write_line(request.operation() == Operation::store
                     ? "SERVER_ERROR out of memory storing object"
                     : "SERVER_ERROR out of memory",
                 output);
      break;
    case Status::invalid:
      write_cause("CLIENT_ERROR ", reply.value, output);
      break;
    case Status::failed:
      write_cause("SERVER_ERROR ", reply.value, output);
      break;
    case Status::ok:
    case Status::not_found:
    case Status::not_stored:
    case Status::exists:
      write_line("SERVER_ERROR the outcome does not fit the command", output);
      break;
  }
}

}  // namespace keyway::client
