#include "proxy/insight/prefix.hpp"

#include <openssl/hmac.h>

#include <array>
#include <span>

#include "common/random_seed.hpp"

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

std::string masked(std::string_view key, const config::Monitoring& settings) {
  static const std::array secret{random_seed(), random_seed()};
  std::array<unsigned char, EVP_MAX_MD_SIZE> hash{};
  HMAC(EVP_sha256(), secret.data(), sizeof secret,
       reinterpret_cast<const unsigned char*>(key.data()), key.size(), hash.data(), nullptr);
  constexpr std::string_view digits = "0123456789abcdef";
  std::string text(settings.shows_prefixes ? prefix_of(key, settings.prefix_delimiter) : "");
  text += '#';
  for (const unsigned char byte : std::span(hash).first(8)) {
    text += {digits[byte / digits.size()], digits[byte % digits.size()]};
  }
  return text;
}

}  // namespace keyway::insight
