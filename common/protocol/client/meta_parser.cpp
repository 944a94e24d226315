#include "common/protocol/client/parsers.hpp"

#include <algorithm>
#include <optional>

#include "common/protocol/client/meta_flags.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway::client {
namespace {

constexpr std::string_view too_many_flags = "CLIENT_ERROR options flags too long";
constexpr std::string_view bad_flag = "CLIENT_ERROR invalid or duplicate flag";

bool too_many(std::string_view words) {
  if (words.size() <= 2 * MetaFlags::max_count) {
    return false;
  }
  Tokens tokens(words);
  for (std::size_t i = 0; i < MetaFlags::max_count; ++i) {
    tokens.next();
  }
  return !tokens.done();
}

/// The checks that come before any flag is read. `words` is what follows the key.
bool accept_shape(std::string_view key, std::string_view words, std::string_view too_many_error,
                  const Frame& frame) {
  if (key.empty()) {
    frame.refuse(unknown_command);
  } else if (key.size() > Key::max_size) {
    frame.refuse(bad_format);
  } else if (too_many(words)) {
    frame.refuse(too_many_error);
  } else {
    return true;
  }
  return false;
}

/// Notes how the client wants to be answered. `returned` are the flags that this command returns.
bool fill_envelope(const MetaFlags& flags, Letters returned, const Frame& frame) {
  if (flags.token.size() > Envelope::max_token_size) {
    frame.refuse("CLIENT_ERROR opaque token too long");
    return false;
  }
  Envelope& envelope = frame.envelope;
  envelope.quiet = flags.has('q');
  envelope.base64_key = flags.has('b');
  if (!(flags.present & returned).empty()) {
    for (const char letter : flags.in_order()) {
      if (returned.has(letter)) {
        envelope.returned[envelope.returned_count++] = letter;
      }
    }
    envelope.token_size = static_cast<std::uint8_t>(flags.token.size());
    std::ranges::copy(flags.token, envelope.token.begin());
  }
  return true;
}

/// Takes those of T, N, R and t that are `used`, in the client's order.
void take_expiry_steps(const MetaFlags& flags, Letters used, Request& request) {
  if ((flags.present & used).empty()) {
    return;
  }
  std::size_t count = 0;
  for (const char letter : flags.in_order()) {
    if (!used.has(letter)) {
      continue;
    }
    ExpiryStep& step = request.expiry_steps[count++];
    if (letter == 'T') {
      step = ExpiryStep::update;
      request.expiry = flags.expiry;
    } else if (letter == 'N') {
      step = ExpiryStep::create;
      request.create = flags.create;
    } else if (letter == 'R') {
      step = ExpiryStep::recache;
      request.recache = flags.recache;
    } else {
      step = ExpiryStep::report;
    }
  }
}

/// For a command that can give the item a CAS. Any other ignores E, and so suits an older server.
void take_new_cas(const MetaFlags& flags, Request& request) {
  if (flags.has('E')) {
    request.new_cas = flags.new_cas;
  }
}

/// A get whose key is too long is a miss only if nothing else is wrong with it.
void parse_long_get(std::string_view words, const ClientRules& rules, const Frame& frame) {
  constexpr std::string_view valid_also_as_base64 = "none";
  MetaFlags flags;
  Key unused;
  if (too_many(words) || !flags.read(words, valid_also_as_base64, unused).empty() ||
      !(flags.has('q') || rules.failed_reads_miss) ||
      flags.token.size() > Envelope::max_token_size) {
    frame.refuse(bad_format);
    return;
  }
  frame.request.command = Command::meta_get;
  fill_envelope(flags, Letters("O"), frame);
  frame.refuse_long_key();
}

void parse_get(std::string_view key, std::string_view words, const ClientRules& rules,
               const Frame& frame) {
  constexpr Letters returned("cfhklstO");
  constexpr Letters steps("TNRt");
  if (key.size() > Key::max_size) {
    parse_long_get(words, rules, frame);
    return;
  }
  if (!accept_shape(key, words, "CLIENT_ERROR options flags are too long", frame)) {
    return;
  }
  Request& request = frame.request;
  MetaFlags flags;
  if (const auto error = flags.read(words, key, request.key); !error.empty()) {
    frame.refuse(error);
  } else if (fill_envelope(flags, returned, frame)) {
    frame.envelope.fails_as_miss = flags.has('q') || rules.failed_reads_miss;
    request.command = Command::meta_get;
    request.want = {.value = flags.has('v'),
                    .flags = flags.has('f'),
                    .cas = flags.has('c') || (flags.has('C') && flags.has('v')),
                    .ttl = flags.has('t'),
                    .size = flags.has('s'),
                    .fetched = flags.has('h'),
                    .last_access = flags.has('l')};
    request.no_bump = flags.has('u');
    take_expiry_steps(flags, steps, request);
    if (request.create) {
      take_new_cas(flags, request);
    }
    if (flags.has('C')) {
      frame.envelope.known_cas = flags.cas;
    }
  }
}

std::optional<StoreMode> store_mode(char letter) {
  switch (letter) {
    case '\0':
    case 'S':
      return StoreMode::set;
    case 'E':
      return StoreMode::add;
    case 'R':
      return StoreMode::replace;
    case 'A':
      return StoreMode::append;
    case 'P':
      return StoreMode::prepend;
    default:
      return std::nullopt;
  }
}

/// What C, I, N and s mean depends on the mode.
void take_store_conditions(const MetaFlags& flags, StoreMode mode, Request& request) {
  request.mode = mode;
  if (mode == StoreMode::append || mode == StoreMode::prepend) {
    if (flags.cas != 0) {
      request.cas = flags.cas;
    }
    if (flags.has('N')) {
      request.create = flags.create;
    }
    request.want.size = flags.has('s');
  } else if (mode != StoreMode::add && flags.has('C')) {
    request.mode = StoreMode::set;
    request.cas = flags.cas;
    request.invalidate = flags.has('I');
  }
}

bool take_store_flags(std::string_view key, std::string_view words, const Frame& frame) {
  constexpr Letters returned("cksO");
  Request& request = frame.request;
  MetaFlags flags;
  if (const auto error = flags.read(words, key, request.key); !error.empty()) {
    frame.refuse(error);
    return false;
  }
  const auto mode = store_mode(flags.mode);
  if (!mode) {
    frame.refuse("CLIENT_ERROR invalid mode for ms M token");
    return false;
  }
  request.command = Command::meta_set;
  request.want.cas = flags.has('c');
  request.flags = flags.client_flags;
  if (flags.has('T')) {
    request.expiry = flags.expiry;
  }
  take_store_conditions(flags, *mode, request);
  take_new_cas(flags, request);
  return fill_envelope(flags, returned, frame);
}

Sequel parse_set(std::string_view key, std::string_view words, const ClientRules& rules,
                 const Frame& frame) {
  Tokens tokens(words);
  const auto size = read_size(tokens.next());
  if (!accept_shape(key, words, too_many_flags, frame)) {
    return size ? Sequel{Sequel::Kind::skip, *size} : Sequel{};
  }
  if (!size) {
    frame.refuse(bad_format);
    return {};
  }
  if (!take_store_flags(key, tokens.rest(), frame)) {
    return {Sequel::Kind::skip, *size};
  }
  if (*size > rules.max_value_bytes) {
    frame.envelope.quiet = false;
    frame.refuse_size(too_large, true);
    return {Sequel::Kind::skip, *size};
  }
  frame.envelope.value_size = *size;
  return {Sequel::Kind::value, *size};
}

void parse_delete(std::string_view key, std::string_view words, const Frame& frame) {
  constexpr Letters returned("kO");
  if (!accept_shape(key, words, too_many_flags, frame)) {
    return;
  }
  Request& request = frame.request;
  MetaFlags flags;
  if (!flags.read(words, key, request.key).empty()) {
    frame.refuse(bad_flag);
  } else if (fill_envelope(flags, returned, frame)) {
    request.command = Command::meta_delete;
    request.invalidate = flags.has('I');
    request.empties = flags.has('x');
    request.flags = request.empties ? flags.client_flags : 0;
    const bool leaves_item = request.invalidate || request.empties;
    if (leaves_item && flags.has('T')) {
      request.expiry = flags.expiry;
    }
    if (flags.has('C')) {
      request.cas = flags.cas;
    }
    if (leaves_item) {
      take_new_cas(flags, request);
    }
  }
}

void parse_arithmetic(std::string_view key, std::string_view words, const Frame& frame) {
  constexpr Letters returned("cktO");
  constexpr Letters steps("TNt");
  if (!accept_shape(key, words, too_many_flags, frame)) {
    return;
  }
  Request& request = frame.request;
  MetaFlags flags;
  if (!flags.read(words, key, request.key).empty()) {
    frame.refuse(bad_flag);
    return;
  }
  request.decrement = flags.mode == 'D' || flags.mode == '-';
  if (flags.has('M') && !request.decrement && flags.mode != 'I' && flags.mode != '+') {
    frame.refuse("CLIENT_ERROR invalid mode for ma M token");
  } else if (fill_envelope(flags, returned, frame)) {
    request.command = Command::meta_arithmetic;
    request.want = {.value = flags.has('v'), .cas = flags.has('c'), .ttl = flags.has('t')};
    request.delta = flags.delta;
    request.initial = flags.initial;
    if (flags.cas != 0) {
      request.cas = flags.cas;
    }
    take_expiry_steps(flags, steps, request);
    take_new_cas(flags, request);
  }
}

void parse_debug(std::string_view key, std::string_view words, const Frame& frame) {
  frame.request.command = Command::meta_debug;
  frame.envelope.base64_key = Tokens(words).next() == "b";
  if (key.empty() || key.size() > Key::max_size ||
      (frame.envelope.base64_key && !assign_base64(key, frame.request.key))) {
    frame.refuse(bad_format);
  } else if (!frame.envelope.base64_key) {
    frame.request.key.assign(key);
  }
}

}  // namespace

Sequel parse_meta(char letter, std::string_view rest, const ClientRules& rules,
                  const Frame& frame) {
  Tokens tokens(rest);
  const std::string_view key = tokens.next();
  const std::string_view words = tokens.rest();
  switch (letter) {
    case 'g':
      parse_get(key, words, rules, frame);
      break;
    case 's':
      return parse_set(key, words, rules, frame);
    case 'd':
      parse_delete(key, words, frame);
      break;
    case 'a':
      parse_arithmetic(key, words, frame);
      break;
    case 'e':
      parse_debug(key, words, frame);
      break;
    case 'n':
      frame.answer("MN");
      break;
    default:
      frame.refuse(unknown_command);
      break;
  }
  return {};
}

}  // namespace keyway::client
