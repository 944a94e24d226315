#include "proxy/insight/prefix.hpp"

#include "common/protocol/key.hpp"

namespace keyway::insight {

std::string_view prefix_of(std::string_view key, std::string_view delimiter) {
  constexpr std::size_t longest_prefix = 64;
  const std::size_t start = key.substr(0, longest_prefix).find(delimiter, 1);
  if (delimiter.empty() || start == std::string_view::npos ||
      start + delimiter.size() == key.size()) {
    return {};
  }
  return key.substr(0, start + delimiter.size());
}

std::string masked(std::string_view key, std::string_view delimiter) {
  constexpr std::string_view digits = "0123456789abcdef";
  std::string text = std::string(prefix_of(key, delimiter)) + '#';
  const std::uint64_t hash = hash_bytes(key);
  for (int shift = 60; shift >= 0; shift -= 4) {
    text += digits[(hash >> shift) % digits.size()];
  }
  return text;
}

}  // namespace keyway::insight
