#include "common/protocol/client/parsers.hpp"

#include <algorithm>
#include <array>

#include "common/protocol/client/listing_lines.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway::client {
namespace {

constexpr std::string_view bad_expiry = "CLIENT_ERROR invalid exptime argument";

/// A command line after its name, and where its meaning goes.
struct Line {
  std::string_view rest;
  const ClientRules& rules;
  const Frame& frame;
};

/// The arguments of a command that takes a fixed number, and perhaps `noreply`.
class Arguments {
 public:
  explicit Arguments(std::string_view rest) : Arguments(Tokens(rest)) {}

  std::string_view operator[](std::size_t index) const { return words_[index]; }
  std::size_t size() const { return count_; }

  /// Checks their number. From then on `noreply` holds, and hides errors too.
  bool accept(std::size_t least, std::size_t most, const Frame& frame) const {
    if (count_ < least || count_ > most) {
      frame.refuse(unknown_command);
      return false;
    }
    frame.envelope.quiet = count_ > 0 && words_[count_ - 1] == "noreply";
    return true;
  }

  /// Takes the first as the key.
  bool take_key(const Frame& frame) const {
    if (words_[0].size() > Key::max_size) {
      frame.refuse(bad_format);
      return false;
    }
    frame.request.key.assign(words_[0]);
    return true;
  }

 private:
  // Filling the words in a loop would clear them first, which costs more than reading them.
  explicit Arguments(Tokens tokens)
      : words_{tokens.next(), tokens.next(), tokens.next(), tokens.next(),
               tokens.next(), tokens.next(), tokens.next()},
        count_(std::ranges::find(words_, std::string_view{}) - words_.begin()) {}

  /// One more than any command takes.
  std::array<std::string_view, 7> words_;
  std::size_t count_;
};

/// Looks only for the last space in each stretch that a key could fill.
bool keys_fit(std::string_view keys) {
  while (keys.size() > Key::max_size) {
    const std::size_t space = keys.rfind(' ', Key::max_size);
    if (space == std::string_view::npos) {
      return false;
    }
    keys.remove_prefix(space + 1);
  }
  return true;
}

Sequel accept_keys(std::string_view keys, const Line& line) {
  if (!line.rules.failed_reads_miss && !keys_fit(keys)) {
    line.frame.refuse(bad_format);
    return {};
  }
  return {Sequel::Kind::keys, keys.size()};
}

Sequel parse_get(const Line& line) {
  if (line.rest.empty()) {
    line.frame.refuse(unknown_command);
    return {};
  }
  return accept_keys(line.rest, line);
}

Sequel parse_gat(const Line& line) {
  Tokens tokens(line.rest);
  line.frame.request.expiry = read_expiry(tokens.next());
  if (!line.frame.request.expiry) {
    line.frame.refuse(line.rest.empty() ? unknown_command : bad_expiry);
    return {};
  }
  if (tokens.done()) {
    line.frame.answer("END");
    return {};
  }
  return accept_keys(tokens.rest(), line);
}

Sequel parse_store(const Line& line) {
  const Frame& frame = line.frame;
  Request& request = frame.request;
  const bool compares = request.command == Command::cas;
  const std::size_t needed = compares ? 5 : 4;
  const Arguments arguments(line.rest);
  if (!arguments.accept(needed, needed + 1, frame)) {
    return {};
  }
  const auto flags = read_flags(arguments[1]);
  request.expiry = read_expiry(arguments[2]);
  const auto size = read_size(arguments[3]);
  if (compares) {
    request.cas = read_unsigned(arguments[4]);
  }
  if (!arguments.take_key(frame) || !flags || !request.expiry || !size ||
      (compares && !request.cas)) {
    frame.refuse(bad_format);
    return size ? Sequel{Sequel::Kind::skip, *size} : Sequel{};
  }
  request.flags = *flags;
  if (*size > line.rules.max_value_bytes) {
    frame.refuse_size(too_large, request.command == Command::set);
    return {Sequel::Kind::skip, *size};
  }
  return {Sequel::Kind::value, *size};
}

/// The argument between the key and `noreply`.
bool take_hold(std::string_view word, const Line& line) {
  if (word == "0") {
    return true;
  }
  const auto hold = parse_number<std::int32_t>(word);
  if (!line.rules.delete_hold || !hold || *hold <= 0) {
    return false;
  }
  line.frame.request.hold = Expiry{*hold};
  return true;
}

Sequel parse_delete(const Line& line) {
  const Frame& frame = line.frame;
  const Arguments arguments(line.rest);
  if (!arguments.accept(1, 3, frame)) {
    return {};
  }
  bool& quiet = frame.envelope.quiet;
  quiet = quiet && arguments.size() > 1;
  const std::size_t others = arguments.size() - (quiet ? 2 : 1);
  if (others > 1 || (others == 1 && !take_hold(arguments[1], line))) {
    frame.refuse("CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]");
  } else {
    arguments.take_key(frame);
  }
  return {};
}

Sequel parse_arithmetic(const Line& line) {
  const Frame& frame = line.frame;
  const Arguments arguments(line.rest);
  if (arguments.accept(2, 3, frame) && arguments.take_key(frame)) {
    frame.request.decrement = frame.request.command == Command::decr;
    if (const auto delta = read_unsigned(arguments[1])) {
      frame.request.delta = *delta;
    } else {
      frame.refuse("CLIENT_ERROR invalid numeric delta argument");
    }
  }
  return {};
}

Sequel parse_touch(const Line& line) {
  const Frame& frame = line.frame;
  const Arguments arguments(line.rest);
  if (arguments.accept(2, 3, frame) && arguments.take_key(frame)) {
    frame.request.expiry = read_expiry(arguments[1]);
    if (!frame.request.expiry) {
      frame.refuse(bad_expiry);
    }
  }
  return {};
}

Sequel parse_flush(const Line& line) {
  const Frame& frame = line.frame;
  const Arguments arguments(line.rest);
  if (!arguments.accept(0, 2, frame)) {
    return {};
  }
  frame.envelope.action = Action::flush;
  if (arguments.size() > (frame.envelope.quiet ? 1 : 0)) {
    const auto delay = read_expiry(arguments[0]);
    if (!delay) {
      frame.refuse(bad_expiry);
    } else if (delay->wire > 0) {
      frame.request.expiry = delay;
    }
  }
  return {};
}

Sequel parse_stats(const Line& line) {
  Tokens words(line.rest);
  const std::string_view group = words.next();
  if (group == "cachedump") {
    parse_cachedump(words.rest(), line.rules, line.frame);
    return {};
  }
  line.frame.envelope.action = Action::stats;
  line.frame.envelope.text = group == "reset" ? "RESET" : "END";
  line.frame.request.value = Blob(group);
  return {};
}

Sequel parse_version(const Line& line) {
  line.frame.envelope.action = Action::version;
  return {};
}

struct Syntax {
  std::string_view name;
  Sequel (*parse)(const Line&);
  Command command;
  StoreMode mode = StoreMode::set;
  Wanted want{};
};

constexpr Wanted whole_item{.value = true, .flags = true};
constexpr Wanted item_and_cas{.value = true, .flags = true, .cas = true};

/// The most frequent first.
constexpr auto commands = std::to_array<Syntax>({
    {"get", parse_get, Command::get, StoreMode::set, whole_item},
    {"set", parse_store, Command::set},
    {"gets", parse_get, Command::gets, StoreMode::set, item_and_cas},
    {"delete", parse_delete, Command::remove},
    {"add", parse_store, Command::add, StoreMode::add},
    {"incr", parse_arithmetic, Command::incr},
    {"cas", parse_store, Command::cas},
    {"touch", parse_touch, Command::touch},
    {"gat", parse_gat, Command::gat, StoreMode::set, whole_item},
    {"gats", parse_gat, Command::gats, StoreMode::set, item_and_cas},
    {"decr", parse_arithmetic, Command::decr},
    {"replace", parse_store, Command::replace, StoreMode::replace},
    {"append", parse_store, Command::append, StoreMode::append},
    {"prepend", parse_store, Command::prepend, StoreMode::prepend},
    {"version", parse_version, Command::version},
    {"stats", parse_stats, Command::stats},
    {"flush_all", parse_flush, Command::flush_all},
    {"bget", parse_get, Command::get, StoreMode::set, whole_item},
});

const Syntax* find_syntax(std::string_view name) {
  for (const Syntax& syntax : commands) {
    // Spelled out, because calling memcmp costs more than comparing three letters.
    if (std::ranges::equal(syntax.name, name, [](char one, char other) { return one == other; })) {
      return &syntax;
    }
  }
  return nullptr;
}

void parse_verbosity(std::string_view rest, const Frame& frame) {
  const Arguments arguments(rest);
  if (!arguments.accept(1, 2, frame)) {
    return;
  }
  if (read_unsigned(arguments[0])) {
    frame.answer("OK");
  } else {
    frame.refuse(bad_format);
  }
}

/// A web page can make a browser post commands to a local port, so memcached hangs up on HTTP. It
/// does not look when the name starts like one of its frequent commands.
bool is_http(std::string_view name, std::string_view last_word) {
  return last_word.starts_with("HTTP/") && name.size() > 1 &&
         name.substr(0, 1).find_first_of("acdgist") == std::string_view::npos;
}

/// The commands that never make a request.
void parse_other(std::string_view name, std::string_view rest, const Frame& frame) {
  constexpr auto administrative = std::to_array<std::string_view>(
      {"cache_memlimit", "extstore", "lru", "lru_crawler", "slabs", "watch"});
  const std::string_view last_word = rest.empty() ? name : rest.substr(rest.rfind(' ') + 1);
  if (name == "quit") {
    frame.envelope.action = Action::close;
  } else if (name == "verbosity") {
    parse_verbosity(rest, frame);
  } else if (name == "refresh_certs") {
    frame.envelope.action = Action::refresh_certs;
  } else if (name == "shutdown") {
    frame.answer("ERROR: shutdown not enabled");
  } else if (std::ranges::find(administrative, name) != administrative.end()) {
    frame.envelope.quiet = last_word == "noreply";
    frame.answer("CLIENT_ERROR administrative commands are not supported");
  } else if (is_http(name, last_word)) {
    frame.refuse_and_close({});
  } else {
    frame.refuse(unknown_command);
  }
}

}  // namespace

Sequel parse_classic(std::string_view name, std::string_view rest, const ClientRules& rules,
                     const Frame& frame) {
  const Syntax* syntax = find_syntax(name);
  if (syntax == nullptr) {
    if (name != "lru_crawler" || !parse_crawler_dump(rest, rules, frame)) {
      parse_other(name, rest, frame);
    }
    return {};
  }
  frame.request.command = syntax->command;
  frame.request.mode = syntax->mode;
  frame.request.want = syntax->want;
  return syntax->parse({rest, rules, frame});
}

bool is_get(std::string_view name) {
  const Syntax* syntax = find_syntax(name);
  return syntax != nullptr && syntax->want.value;
}

Sequel parse_login(std::string_view line, const Frame& frame) {
  const Arguments words(line);
  const auto size = read_unsigned(words[4]);
  if (words[0] != "set" || !size) {
    frame.refuse("CLIENT_ERROR unauthenticated");
    return {};
  }
  if (*size > max_credentials_bytes) {
    frame.refuse_and_close("CLIENT_ERROR authentication token too long");
    return {};
  }
  return {Sequel::Kind::credentials, *size};
}

void parse_credentials(std::string_view block, const Frame& frame) {
  if (!block.ends_with(line_end)) {
    frame.refuse("CLIENT_ERROR bad command line termination");
    return;
  }
  block.remove_suffix(line_end.size());
  const Arguments words(block.substr(0, block.find('\0')));
  if (words.size() < 2) {
    frame.refuse("CLIENT_ERROR bad authentication token format");
  } else {
    frame.authenticate(words[0], words[1]);
  }
}

}  // namespace keyway::client
