#include "common/protocol/release.hpp"

#include <charconv>

namespace keyway {

std::optional<Release> Release::parse(std::string_view version) {
  std::string_view rest = version;
  const auto take = [&rest](auto& number) {
    const auto [end, error] = std::from_chars(rest.data(), rest.data() + rest.size(), number);
    rest.remove_prefix(end - rest.data());
    rest.remove_prefix(rest.starts_with('.') ? 1 : 0);
    return error == std::errc{};
  };
  Release release;
  // libmemcached takes a first number of 0 for an error.
  if (!take(release.series) || !take(release.branch) || release.series == 0 ||
      version.find("mcrouter") != std::string_view::npos) {
    return std::nullopt;
  }
  take(release.patch);
  return release;
}

std::string Release::text() const {
  return std::to_string(series) + "." + std::to_string(branch) + "." + std::to_string(patch);
}

}  // namespace keyway
