#include "common/protocol/client/meta_flags.hpp"

#include <optional>

#include "common/protocol/base64.hpp"
#include "common/protocol/client/text_syntax.hpp"

namespace keyway::client {
namespace {

constexpr Letters known_flags("bcfhklqstuvxCDEFIJLMNOPRT");
constexpr std::string_view invalid_flag = "CLIENT_ERROR invalid flag";
constexpr std::string_view bad_token = "CLIENT_ERROR bad token in command line format";
constexpr std::string_view duplicate_flag = "CLIENT_ERROR duplicate flag";

template <typename Value>
void take(std::optional<Value> value, Value& field, std::string_view cause,
          std::string_view& error) {
  if (value) {
    field = *value;
  } else {
    error = cause;
  }
}

/// Reads what follows a capital letter. Of several errors, memcached reports the last.
void read_argument(char letter, std::string_view argument, MetaFlags& flags,
                   std::string_view& error) {
  switch (letter) {
    case 'O':
      flags.token = argument;
      break;
    case 'T':
      take(read_expiry(argument), flags.expiry, bad_token, error);
      break;
    case 'N':
      take(read_expiry(argument), flags.create, bad_token, error);
      break;
    case 'R':
      take(read_expiry(argument), flags.recache, bad_token, error);
      break;
    case 'F':
      take(read_flags(argument), flags.client_flags, error.empty() ? bad_format : error, error);
      break;
    case 'C':
      take(read_unsigned(argument), flags.cas, bad_token, error);
      break;
    case 'E':
      take(read_unsigned(argument), flags.new_cas, bad_token, error);
      break;
    case 'D':
      take(read_unsigned(argument), flags.delta, "CLIENT_ERROR invalid numeric delta value", error);
      break;
    case 'J':
      take(read_unsigned(argument), flags.initial, "CLIENT_ERROR invalid numeric initial value",
           error);
      break;
    case 'M':
      take(argument.size() == 1 ? std::optional{argument[0]} : std::nullopt, flags.mode,
           "CLIENT_ERROR incorrect length for M token", error);
      break;
    default:
      break;
  }
}

}  // namespace

std::string_view MetaFlags::read(std::string_view words, std::string_view key_word, Key& key) {
  std::string_view error;
  // Most words are one letter, too short for a call to memchr to pay.
  for (std::size_t next = 0; next < words.size(); ++next) {
    const char letter = words[next];
    if (letter == ' ') {
      continue;
    }
    if (!Letters::can_hold(letter) || !known_flags.has(letter)) {
      return static_cast<unsigned char>(letter) >= 0x7f ? duplicate_flag : invalid_flag;
    }
    if (has(letter)) {
      return duplicate_flag;
    }
    present.add(letter);
    letters[count++] = letter;
    const std::size_t start = ++next;
    while (next < words.size() && words[next] != ' ') {
      ++next;
    }
    if (letter <= 'Z') {
      read_argument(letter, words.substr(start, next - start), *this, error);
    } else if (letter == 'b' && !assign_base64(key_word, key)) {
      error = "CLIENT_ERROR error decoding key";
    }
  }
  if (!has('b')) {
    key.assign(key_word);
  }
  return error;
}

bool assign_base64(std::string_view word, Key& key) {
  std::array<char, Key::max_size> buffer{};
  const auto bytes = base64::decode(word, buffer);
  if (bytes) {
    key.assign(*bytes);
  }
  return bytes.has_value();
}

}  // namespace keyway::client
