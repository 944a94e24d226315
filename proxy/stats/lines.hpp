#pragma once

#include <concepts>
#include <string>
#include <string_view>

#include "common/log.hpp"
#include "common/protocol/reply.hpp"

namespace keyway {

/// An answer to `stats` in the making.
class Lines {
 public:
  void add(std::string_view name, std::string_view value) {
    for (const std::string_view part : {name, {" "}, value, {"\n"}}) {
      text_.append(part);
    }
  }
  void add(std::string_view name, std::integral auto value) { add(name, std::to_string(value)); }

  Reply reply() const { return {.value = text_}; }

 private:
  Blob text_;
};

/// For text that is printable already.
inline std::string with_spaces_escaped(std::string_view text) {
  std::string word;
  for (const char byte : text) {
    word += byte == ' ' ? std::string("\\x20") : std::string(1, byte);
  }
  return word;
}

inline std::string as_word(std::string_view bytes) {
  return with_spaces_escaped(log::printable(bytes));
}

}  // namespace keyway
