#include "common/protocol/client/writers.hpp"

#include <array>
#include <charconv>

#include "common/protocol/base64.hpp"
#include "common/protocol/client/line_writer.hpp"
#include "common/protocol/client/text_syntax.hpp"

namespace keyway::client {
namespace {

using namespace std::string_view_literals;

/// Enough for the code, a size, the opaque token and the flags that are one letter.
constexpr std::size_t fixed_room = 64;

LineWriter start_line(const Request& request, const Envelope& envelope, OutputQueue& output) {
  return {output, fixed_room + envelope.returned_count * LineWriter::number_room +
                      base64::encoded_size(request.key.size())};
}

void write_key(const Request& request, const Envelope& envelope, LineWriter& line) {
  if (envelope.base64_key) {
    line.base64(request.key.view());
  } else {
    line.bytes(request.key.view());
  }
}

void write_item_flag(char letter, const Reply& reply, LineWriter& line) {
  line << ' ' << letter;
  switch (letter) {
    case 'c':
      line.number(reply.cas);
      break;
    case 'f':
      line.number(reply.flags);
      break;
    case 'h':
      line << (reply.fetched ? '1' : '0');
      break;
    case 'l':
      line.number(reply.last_access.count());
      break;
    case 's':
      line.number(reply.size);
      break;
    default:
      line.number(reply.ttl.value_or(Reply::forever).count());
      break;
  }
}

void write_flags(const Request& request, const Reply& reply, const Envelope& envelope,
                 LineWriter& line) {
  for (const char letter : std::string_view{envelope.returned.data(), envelope.returned_count}) {
    if (letter == 'k') {
      write_key(request, envelope, line << " k"sv);
      if (envelope.base64_key) {
        line << " b"sv;
      }
    } else if (letter == 'O') {
      (line << " O"sv).bytes({envelope.token.data(), envelope.token_size});
    } else if (letter == 's' && request.command == Command::meta_set) {
      (line << " s"sv).number(reply.ok() && request.want.size ? reply.size : envelope.value_size);
    } else if (reply.ok()) {
      write_item_flag(letter, reply, line);
    } else if (request.command == Command::meta_set) {
      line << " c0"sv;
    }
  }
}

/// An answer with no value.
void write_code(std::string_view code, const Request& request, const Reply& reply,
                const Envelope& envelope, OutputQueue& output) {
  LineWriter line = start_line(request, envelope, output);
  write_flags(request, reply, envelope, line << code);
  line.end_line();
}

void write_meta_hit(const Request& request, const Reply& reply, const Envelope& envelope,
                    OutputQueue& output) {
  const bool with_value = request.want.value && envelope.known_cas != reply.cas;
  LineWriter line = start_line(request, envelope, output);
  if (with_value) {
    (line << "VA "sv).number(static_cast<std::uint32_t>(reply.value.size()));
  } else {
    line << "HD"sv;
  }
  write_flags(request, reply, envelope, line);
  if (reply.token_taken) {
    line << " Z"sv;
  }
  if (reply.stale) {
    line << " X"sv;
  }
  if (reply.won) {
    line << " W"sv;
  }
  line.end_line();
  if (with_value) {
    output.append_value(reply.value);
    output.append(line_end);
  }
}

void write_counter(const Request& request, const Reply& reply, const Envelope& envelope,
                   OutputQueue& output) {
  std::array<char, LineWriter::number_room> buffer{};
  const std::string_view digits{
      buffer.data(), std::to_chars(buffer.data(), buffer.data() + buffer.size(), reply.number).ptr};
  LineWriter line = start_line(request, envelope, output);
  write_flags(request, reply, envelope, (line << "VA "sv).number(digits.size()));
  line.end_line();
  LineWriter(output, digits.size()).bytes(digits).end_line();
}

void write_description(const Request& request, const Reply& reply, const Envelope& envelope,
                       OutputQueue& output) {
  LineWriter line(output,
                  fixed_room + base64::encoded_size(request.key.size()) + reply.value.size());
  write_key(request, envelope, line << "ME "sv);
  (line << ' ').foreign(reply.value.view());
  line.end_line();
}

void write_success(const Request& request, const Reply& reply, const Envelope& envelope,
                   OutputQueue& output) {
  if (request.command == Command::meta_get) {
    write_meta_hit(request, reply, envelope, output);
  } else if (request.command == Command::meta_debug) {
    write_description(request, reply, envelope, output);
  } else if (envelope.quiet) {
    return;
  } else if (request.want.value) {
    write_counter(request, reply, envelope, output);
  } else {
    write_code("HD", request, reply, envelope, output);
  }
}

}  // namespace

void write_meta(const Request& request, const Reply& reply, const Envelope& envelope,
                OutputQueue& output) {
  switch (reply.status) {
    case Status::ok:
      write_success(request, reply, envelope, output);
      break;
    case Status::not_found:
      if (request.command != Command::meta_get && request.command != Command::meta_debug) {
        write_code("NF", request, reply, envelope, output);
      } else if (!envelope.quiet) {
        write_code("EN", request, reply, envelope, output);
      }
      break;
    case Status::not_stored:
      write_code("NS", request, reply, envelope, output);
      break;
    case Status::exists:
      write_code("EX", request, reply, envelope, output);
      break;
    default:
      write_error(request, reply, output);
      break;
  }
}

}  // namespace keyway::client
