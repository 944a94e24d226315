#include "common/protocol/server/reply_lines.hpp"

#include <algorithm>
#include <array>

#include "common/protocol/base64.hpp"
#include "common/protocol/server/command_lines.hpp"
#include "common/protocol/server/reply_parts.hpp"
#include "common/protocol/server/translation.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway::server_wire {
namespace {

/// Removes `prefix` from `text` if it starts with it.
bool strip(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) {
    return false;
  }
  text.remove_prefix(prefix.size());
  return true;
}

template <typename Number>
bool read_number(std::string_view word, Number& number) {
  const std::optional<Number> parsed = parse_number<Number>(word);
  number = parsed.value_or(0);
  return parsed.has_value();
}

LineKind whole_if(bool fits) {
  return fits ? LineKind::whole : LineKind::foreign;
}

/// Whether `line` is `word`, which then gives the reply its `status`.
bool says(std::string_view line, std::string_view word, Status status, Reply& reply) {
  if (line != word) {
    return false;
  }
  reply.status = status;
  return true;
}

LineKind classic_read(std::string_view line, const Request& request, Reply& reply) {
  if (is_bare_touch(request)) {
    return whole_if(line == "TOUCHED" || says(line, "NOT_FOUND", Status::not_found, reply));
  }
  if (read_value_line(line, asked_of(request).cas, reply) == request.key.view()) {
    return LineKind::has_value;
  }
  return whole_if(says(line, "END", Status::not_found, reply));
}

bool classic_store(std::string_view line, const Request& request, Reply& reply) {
  return line == "STORED" || says(line, "NOT_STORED", Status::not_stored, reply) ||
         (compares(request) && (says(line, "EXISTS", Status::exists, reply) ||
                                says(line, "NOT_FOUND", Status::not_found, reply)));
}

bool classic_arithmetic(std::string_view line, Reply& reply) {
  // Old servers pad a number that has become shorter.
  Tokens tokens(line);
  return says(line, "NOT_FOUND", Status::not_found, reply) ||
         (read_number(tokens.next(), reply.number) && tokens.done());
}

bool classic_keyless(std::string_view line, const Request& request, Reply& reply) {
  if (request.command == Command::version && strip(line, "VERSION ")) {
    reply.value = printable(line);
    return true;
  }
  return request.command == Command::flush_all && line == "OK";
}

/// The server names the key as the item was stored: in base64 or as it is, whatever was asked.
bool meta_debug(std::string_view line, const Request& request, Reply& reply) {
  if (!strip(line, "ME ")) {
    return says(line, "EN", Status::not_found, reply);
  }
  std::array<char, base64::encoded_size(Key::max_size)> buffer{};
  const std::string_view encoded{buffer.data(), base64::encode(request.key.view(), buffer.data())};
  for (const std::string_view key : {request.key.view(), encoded}) {
    std::string_view rest = line;
    if (strip(rest, key) && strip(rest, " ")) {
      reply.value = printable(rest);
      return true;
    }
  }
  return false;
}

/// The status that a meta return code stands for, if it can answer `request`.
std::optional<Status> meta_status(std::string_view code, const Request& request, bool has_value) {
  const Operation operation = request.operation();
  if (code == (has_value ? "VA" : "HD")) {
    return Status::ok;
  }
  if (operation == Operation::read) {
    return code == "EN" ? std::optional{Status::not_found} : std::nullopt;
  }
  if (code == "NF" && (operation != Operation::store || compares(request))) {
    return Status::not_found;
  }
  if (code == "NS" && (operation != Operation::remove || request.empties)) {
    return Status::not_stored;
  }
  if (code == "EX" && compares(request)) {
    return Status::exists;
  }
  return std::nullopt;
}

/// What a successful reply to `write_meta` has to carry.
Wanted meta_returns(const Request& request) {
  const Wanted want = asked_of(request);
  if (request.operation() == Operation::read) {
    Wanted returns = want;
    returns.size = !want.value;
    return returns;
  }
  if (request.operation() == Operation::arithmetic) {
    return {.value = true, .cas = want.cas, .ttl = want.ttl};
  }
  const bool stores = request.operation() == Operation::store;
  return {.cas = want.cas && stores, .size = want.size && stores};
}

bool read_ttl(std::string_view word, Reply& reply) {
  std::int64_t seconds = 0;
  const bool valid = read_number(word, seconds);
  reply.ttl = std::chrono::seconds{seconds};
  return valid;
}

bool read_last_access(std::string_view word, Reply& reply) {
  std::uint32_t seconds = 0;
  const bool valid = read_number(word, seconds);
  reply.last_access = std::chrono::duration<std::uint32_t>{seconds};
  return valid;
}

/// Takes one returned flag other than the opaque, and strikes it off `missing`.
bool read_flag(std::string_view flag, Wanted& missing, Reply& reply) {
  const char letter = flag.front();
  const std::string_view argument = flag.substr(1);
  if (letter == 'f' && missing.flags) {
    missing.flags = false;
    return read_number(argument, reply.flags);
  }
  if (letter == 'c' && missing.cas) {
    missing.cas = false;
    return read_number(argument, reply.cas);
  }
  if (letter == 's' && missing.size) {
    missing.size = false;
    return read_number(argument, reply.size);
  }
  if (letter == 't' && missing.ttl) {
    missing.ttl = false;
    return read_ttl(argument, reply);
  }
  if (letter == 'l' && missing.last_access) {
    missing.last_access = false;
    return read_last_access(argument, reply);
  }
  if (letter == 'h' && missing.fetched) {
    missing.fetched = false;
    reply.fetched = argument == "1";
    return argument == "0" || argument == "1";
  }
  if (flag == "W") {
    reply.won = true;
  } else if (flag == "X") {
    reply.stale = true;
  } else if (flag == "Z") {
    reply.token_taken = true;
  }
  // The key is never asked for, so a reply that names one is to some other request.
  return letter != 'k';
}

bool read_flags(Tokens tokens, Wanted missing, std::uint32_t opaque, Reply& reply) {
  bool checked = false;
  for (std::string_view flag = tokens.next(); !flag.empty(); flag = tokens.next()) {
    if (flag.front() == 'O') {
      if (checked || parse_number<std::uint32_t>(flag.substr(1)) != opaque) {
        return false;
      }
      checked = true;
    } else if (!read_flag(flag, missing, reply)) {
      return false;
    }
  }
  return checked && (!reply.ok() || !(missing.flags || missing.cas || missing.size || missing.ttl ||
                                      missing.fetched || missing.last_access));
}

/// Whether the server has run out of buffers. It has then dropped an unknown part of what it was
/// sent, or the replies that it had queued for earlier requests.
bool is_out_of_buffers(std::string_view text) {
  return text.starts_with("out of memory reading") || text.starts_with("out of memory writing get");
}

Decoded server_error(std::string_view text, Operation operation, Reply& reply) {
  const bool allocates = operation == Operation::store || operation == Operation::arithmetic;
  if (is_out_of_buffers(text)) {
    fail(reply, Fault::overloaded, printable(text));
    return Decoded::mismatch;
  }
  if (operation == Operation::store && text == "object too large for cache") {
    reply.status = Status::too_large;
  } else if (allocates &&
             (text.starts_with("out of memory") || text.starts_with("Out of memory"))) {
    reply.status = Status::out_of_memory;
  } else {
    fail(reply, Fault::server, printable(text));
  }
  return Decoded::reply;
}

Decoded client_error(std::string_view text, Operation operation, Reply& reply) {
  // After any other complaint about a store, the server may be reading the value as commands.
  constexpr auto value_skipped = std::to_array<std::string_view>(
      {"invalid flag", "duplicate flag", "bad token in command line format"});
  const bool in_step = operation != Operation::store ||
                       std::ranges::find(value_skipped, text) != value_skipped.end();
  if (text.starts_with("unauthenticated") ||
      text.find("authentication") != std::string_view::npos) {
    fail(reply, Fault::server,
         printable(text, "the server refuses access (see the pool's auth): "));
  } else if (!in_step) {
    fail(reply, Fault::protocol, printable(text, "the server rejected a store's command: "));
  } else if (operation == Operation::arithmetic &&
             text == "cannot increment or decrement non-numeric value") {
    reply.status = Status::non_numeric;
  } else {
    reply.status = Status::invalid;
    reply.value = printable(text);
  }
  return in_step ? Decoded::reply : Decoded::mismatch;
}

}  // namespace

std::optional<std::string_view> read_value_line(std::string_view line, bool needs_cas,
                                                Reply& reply) {
  if (!strip(line, "VALUE ")) {
    return std::nullopt;
  }
  Tokens tokens(line);
  const std::string_view key = tokens.next();
  if (key.size() > Key::max_size || !read_number(tokens.next(), reply.flags) ||
      !read_number(tokens.next(), reply.size)) {
    return std::nullopt;
  }
  if ((needs_cas || !tokens.done()) && !(read_number(tokens.next(), reply.cas) && tokens.done())) {
    return std::nullopt;
  }
  return key;
}

LineKind read_classic_line(std::string_view line, const Request& request, Reply& reply) {
  switch (request.operation()) {
    case Operation::read:
      return classic_read(line, request, reply);
    case Operation::store:
      return whole_if(classic_store(line, request, reply));
    case Operation::remove:
      return whole_if(line == (is_noreply(request.key) ? "TOUCHED" : "DELETED") ||
                      says(line, "NOT_FOUND", Status::not_found, reply));
    case Operation::arithmetic:
      return whole_if(classic_arithmetic(line, reply));
    case Operation::debug:
    case Operation::keyless:
      break;
  }
  return whole_if(classic_keyless(line, request, reply));
}

LineKind read_meta_line(std::string_view line, const Request& request, std::uint32_t opaque,
                        Reply& reply) {
  if (request.operation() == Operation::debug) {
    return whole_if(meta_debug(line, request, reply));
  }
  const Wanted returns = meta_returns(request);
  Tokens tokens(line);
  const std::optional<Status> status = meta_status(tokens.next(), request, returns.value);
  if (!status) {
    return LineKind::foreign;
  }
  reply.status = *status;
  // Early 1.6 releases leave the opaque out of a miss.
  if (line == "EN") {
    return LineKind::whole;
  }
  const bool has_value = returns.value && reply.ok();
  if ((has_value && !read_number(tokens.next(), reply.size)) ||
      !read_flags(tokens, returns, opaque, reply)) {
    return LineKind::foreign;
  }
  return has_value ? LineKind::has_value : LineKind::whole;
}

[[gnu::noinline]] Decoded read_error_line(std::string_view line, Operation operation,
                                          bool sent_as_meta, Reply& reply) {
  reply = {};
  if (strip(line, "SERVER_ERROR ")) {
    return server_error(line, operation, reply);
  }
  if (strip(line, "CLIENT_ERROR ")) {
    return client_error(line, operation, reply);
  }
  if (strip(line, "ERROR ")) {
    // A greeting, such as "Too many open connections", after which the server hangs up.
    fail(reply, Fault::server, printable(line));
    return Decoded::mismatch;
  }
  if (line != "ERROR") {
    return mismatch(reply, misfit);
  }
  fail(reply, Fault::server,
       Blob(sent_as_meta ? "the server lacks meta commands: set the pool's protocol to text"
                         : "the server does not know this command"));
  // A server that does not know a store takes its value for commands.
  return operation == Operation::store ? Decoded::mismatch : Decoded::reply;
}

[[gnu::noinline]] Decoded read_misfit(std::string_view line, Reply& reply) {
  return strip(line, "SERVER_ERROR ") && is_out_of_buffers(line)
             ? server_error(line, Operation::keyless, reply)
             : mismatch(reply, misfit);
}

Decoded read_bare_store(std::string_view& input, Reply& reply) {
  if (constexpr std::string_view stored = "STORED\r\n"; input.starts_with(stored)) {
    input.remove_prefix(stored.size());
    return Decoded::reply;
  }
  std::string_view line;
  if (const Decoded taken = take_line(input, line, reply); taken != Decoded::reply) {
    return taken;
  }
  if (line == "NOT_STORED") {
    reply.status = Status::not_stored;
    return Decoded::reply;
  }
  return read_error_line(line, Operation::store, false, reply);
}

}  // namespace keyway::server_wire
