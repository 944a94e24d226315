#include "common/protocol/client/text_codec.hpp"

#include <algorithm>

#include "common/protocol/client/parsers.hpp"
#include "common/protocol/client/writers.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway::client {
namespace {

// Limits on a line count its line end.
constexpr std::size_t max_line_bytes = std::size_t{16} << 10;
constexpr std::size_t max_login_line_bytes = std::size_t{2} << 10;

/// The limit on the line that starts `input`. It is final once `input` has reached it.
std::size_t line_limit(std::string_view input, const ClientRules& rules) {
  if (rules.must_authenticate) {
    return max_login_line_bytes;
  }
  if (input.size() < max_line_bytes) {
    return max_line_bytes;
  }
  constexpr std::size_t room_for_name = 128;
  Tokens tokens(input.substr(0, room_for_name));
  return is_get(tokens.next()) ? std::max(max_line_bytes, rules.max_get_line_bytes)
                               : max_line_bytes;
}

/// The part of a line that counts: as in memcached, a NUL hides the rest. `line` has lost its LF.
std::string_view significant(std::string_view line) {
  if (line.ends_with('\r')) {
    line.remove_suffix(1);
  }
  line = line.substr(0, line.find('\0'));
  while (line.ends_with(' ')) {
    line.remove_suffix(1);
  }
  return line;
}

Sequel parse(std::string_view line, const ClientRules& rules, const Frame& frame) {
  if (rules.must_authenticate) {
    return parse_login(line, frame);
  }
  Tokens tokens(line);
  const std::string_view name = tokens.next();
  if (name.size() == 2 && name[0] == 'm') {
    return parse_meta(name[1], tokens.rest(), rules, frame);
  }
  return parse_classic(name, tokens.rest(), rules, frame);
}

}  // namespace

TextCodec::TextCodec(const Progress& from)
    : expected_(from.to_skip != 0 ? Sequel::Kind::skip : Sequel::Kind::nothing) {
  skipper_.start(from.to_skip);
}

ClientCodec::Progress TextCodec::progress(std::string_view input) {
  std::string start = std::string(line_.view()).append(value().so_far());
  if (expected_ == Sequel::Kind::keys) {
    // The rest of its keys make a get of their own, whose end is that of the whole.
    start = get_.expiry ? "gat" : "get";
    start += get_.command == Command::gets || get_.command == Command::gats ? "s " : " ";
    start += get_.expiry ? std::to_string(get_.expiry->wire) + " " : "";
  }
  return {.input = start.append(input), .to_skip = skipper_.missing()};
}

bool TextCodec::decode(std::string_view& input, const ClientRules& rules, Request& request,
                       Reply& reply, Envelope& envelope) {
  const Frame frame{request, reply, envelope};
  switch (expected_) {
    case Sequel::Kind::nothing:
      break;
    case Sequel::Kind::keys:
      request.command = get_.command;
      request.want = get_.want;
      request.expiry = get_.expiry;
      envelope.fails_as_miss = true;
      take_key(input, frame);
      return true;
    case Sequel::Kind::value:
      return decode_value(input, frame);
    case Sequel::Kind::credentials:
      return decode_credentials(input, frame);
    case Sequel::Kind::skip:
      if (!skipper_.feed(input)) {
        return false;
      }
      expected_ = Sequel::Kind::nothing;
      break;
  }
  return decode_line(input, rules, frame);
}

bool TextCodec::decode_line(std::string_view& input, const ClientRules& rules, const Frame& frame) {
  std::size_t limit = rules.must_authenticate ? max_login_line_bytes : max_line_bytes;
  const std::size_t end = input.find('\n', scanned_);
  if (end >= limit) {
    limit = line_limit(input, rules);
    if (std::min(end, input.size()) >= limit) {
      frame.refuse_and_close("CLIENT_ERROR line too long");
      return true;
    }
    if (end == std::string_view::npos) {
      scanned_ = input.size();
      return false;
    }
  }
  scanned_ = 0;
  return parse_line(input, end + 1, rules, frame);
}

bool TextCodec::parse_line(std::string_view& input, std::size_t size, const ClientRules& rules,
                           const Frame& frame) {
  const std::string_view line = significant({input.data(), size - 1});
  const Sequel sequel = parse(line, rules, frame);
  expected_ = sequel.kind;
  if (sequel.kind == Sequel::Kind::keys) {
    input.remove_prefix(line.size() - sequel.size);
    start_get(input, sequel.size, size - line.size(), frame);
    frame.envelope.fails_as_miss = frame.envelope.part != GetPart::only || rules.failed_reads_miss;
    return true;
  }
  const std::string_view whole_line = input.substr(0, size);
  input.remove_prefix(size);
  bool is_whole = true;
  if (sequel.kind == Sequel::Kind::value) {
    value().start(sequel.size);
    is_whole = decode_value(input, frame);
  } else if (sequel.kind == Sequel::Kind::credentials) {
    credentials_bytes_ = sequel.size + line_end.size();
    is_whole = decode_credentials(input, frame);
  } else if (sequel.kind == Sequel::Kind::skip) {
    skipper_.start(sequel.size + line_end.size());
  }
  if (!is_whole) {
    line_ = Blob(whole_line);
  }
  return is_whole;
}

void TextCodec::start_get(std::string_view& input, std::size_t key_bytes, std::size_t tail_bytes,
                          const Frame& frame) {
  const Request& request = frame.request;
  get_ = {request.command, request.want, request.expiry, key_bytes, tail_bytes};
  take_key(input, frame);
  if (frame.envelope.part == GetPart::last) {
    frame.envelope.part = GetPart::only;
  }
}

[[gnu::flatten]] void TextCodec::take_key(std::string_view& input, const Frame& frame) {
  Tokens keys({input.data(), get_.key_bytes});
  if (const std::string_view key = keys.next(); key.size() <= Key::max_size) {
    frame.request.key.assign(key);
  } else {
    frame.refuse_long_key();
  }
  const std::size_t left = keys.rest().size();
  input.remove_prefix(get_.key_bytes - left);
  get_.key_bytes = left;
  frame.envelope.part = left == 0 ? GetPart::last : GetPart::inner;
  if (left == 0) {
    input.remove_prefix(get_.tail_bytes);
    expected_ = Sequel::Kind::nothing;
  }
}

bool TextCodec::decode_value(std::string_view& input, const Frame& frame) {
  if (!value().feed(input) || input.size() < line_end.size()) {
    return false;
  }
  frame.request.value = value().take();
  if (!input.starts_with(line_end)) {
    frame.request.value = {};
    frame.envelope.quiet = frame.envelope.quiet && !frame.request.is_meta();
    frame.refuse("CLIENT_ERROR bad data chunk");
  }
  input.remove_prefix(line_end.size());
  line_ = {};
  expected_ = Sequel::Kind::nothing;
  return true;
}

bool TextCodec::decode_credentials(std::string_view& input, const Frame& frame) {
  if (input.size() < credentials_bytes_) {
    return false;
  }
  parse_credentials(input.substr(0, credentials_bytes_), frame);
  input.remove_prefix(credentials_bytes_);
  line_ = {};
  expected_ = Sequel::Kind::nothing;
  return true;
}

[[gnu::flatten]] void TextCodec::encode(const Request& request, const Reply& reply,
                                        const Envelope& envelope, OutputQueue& output) {
  if (envelope.action == Action::route && request.is_meta()) {
    write_meta(request, reply, envelope, output);
  } else if (!envelope.quiet) {
    write_classic(request, reply, envelope, output);
  }
}

}  // namespace keyway::client
