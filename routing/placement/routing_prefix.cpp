#include "routing/placement/routing_prefix.hpp"

#include <algorithm>

#include "common/protocol/key.hpp"

namespace keyway {

bool is_routing_prefix(std::string_view text) {
  return !text.empty() && text.size() < Key::max_size && routing_prefix_of(text) == text &&
         text.find("//") == std::string_view::npos &&
         std::ranges::none_of(text, [](unsigned char byte) { return byte <= ' '; });
}

// Both have three slashes, so no star can take one. Only the latest star need be tried again, which
// keeps a client's pattern from costing more than the product of the two lengths.
bool fits_routing_prefix(std::string_view pattern, std::string_view prefix) {
  std::string_view after_star;
  std::string_view past_star;
  while (!prefix.empty()) {
    if (pattern.starts_with('*')) {
      after_star = pattern = pattern.substr(1);
      past_star = prefix;
    } else if (pattern.starts_with(prefix.front())) {
      pattern.remove_prefix(1);
      prefix.remove_prefix(1);
    } else if (!past_star.empty()) {
      pattern = after_star;
      prefix = past_star = past_star.substr(1);
    } else {
      return false;
    }
  }
  return pattern.empty();
}

bool is_fallback_for(std::string_view unknown, std::string_view prefix) {
  const std::string_view region = unknown.substr(0, unknown.find('/', 1) + 1);
  return prefix.starts_with(region) && prefix.substr(region.size()) == "fallback/";
}

}  // namespace keyway
