#include "proxy/security/credentials.hpp"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>
#include <stdexcept>

#include "routing/config/text.hpp"

namespace keyway {
namespace {

struct Line {
  std::size_t number;
  std::string_view text;
};

std::vector<Line> filled_lines(std::string_view text) {
  std::vector<Line> lines;
  for (std::size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    if (!config::trim(line).empty()) {
      lines.push_back({number, config::trim(line)});
    }
  }
  return lines;
}

bool is_comment(const Line& line) {
  return line.text.starts_with('#');
}

/// A client would send other bytes for the same characters.
void require_utf8(const Line& line) {
  if (!config::is_utf8(line.text)) {
    throw std::runtime_error("line " + std::to_string(line.number) +
                             " holds bytes that are not UTF-8; save the file as UTF-8");
  }
}

}  // namespace

Credentials::Credentials(std::string_view text) {
  for (const Line& line : filled_lines(text)) {
    if (is_comment(line)) {
      continue;
    }
    const std::size_t colon = line.text.find(':');
    if (colon == std::string_view::npos || colon == 0 || colon + 1 == line.text.size()) {
      throw std::runtime_error("line " + std::to_string(line.number) + " is not user:password");
    }
    require_utf8(line);
    std::string login(config::trim(line.text.substr(0, colon)));
    login.append(1, '\0').append(config::trim(line.text.substr(colon + 1)));
    digests_.push_back(digest_of(login));
  }
}

Credentials::Digest Credentials::digest_of(std::string_view login) {
  Digest digest{};
  if (SHA256(reinterpret_cast<const unsigned char*>(login.data()), login.size(), digest.data()) ==
      nullptr) {
    throw std::runtime_error("OpenSSL has no SHA-256");
  }
  return digest;
}

bool Credentials::admits(const Digest& offered) const {
  unsigned matches = 0;
  for (const Digest& known : digests_) {
    matches |=
        static_cast<unsigned>(CRYPTO_memcmp(known.data(), offered.data(), known.size()) == 0);
  }
  return matches != 0;
}

std::string read_password(std::string_view text) {
  std::vector<Line> lines = filled_lines(text);
  if (lines.size() > 1) {
    std::erase_if(lines, is_comment);
  }
  if (lines.size() != 1) {
    throw std::runtime_error("it must hold the password on one line, and nothing else");
  }
  require_utf8(lines.front());
  return std::string(lines.front().text);
}

}  // namespace keyway
