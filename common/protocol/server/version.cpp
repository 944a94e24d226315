#include "common/protocol/server/version.hpp"

#include <charconv>

namespace keyway {

Version numbers_of(std::string_view version) {
  Version numbers{};
  std::string_view rest = version;
  for (unsigned& number : numbers) {
    const auto [end, error] = std::from_chars(rest.data(), rest.data() + rest.size(), number);
    rest.remove_prefix(end - rest.data());
    if (error != std::errc{} || !rest.starts_with('.')) {
      break;
    }
    rest.remove_prefix(1);
  }
  return numbers;
}

}  // namespace keyway
