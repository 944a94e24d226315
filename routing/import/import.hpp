#pragma once

#include <string>
#include <string_view>
#include <vector>

/// Other routers' files as keyway configurations. Any bytes may be given: time, memory and depth
/// are bounded, nothing is thrown, no socket is opened and no name is resolved.
namespace keyway::importing {

/// Each message is one printable line, with the file, the line and the path.
struct Imported {
  /// Plain JSON that loads. Empty when there are errors.
  std::string json;
  std::vector<std::string> errors;
  /// Where keyway will behave differently.
  std::vector<std::string> notes;
};

struct Options {
  /// What messages call the file.
  std::string name = "file";
  /// mcrouter's flag of that name: the alias that serves keys without a routing prefix.
  std::string route_prefix;
  /// Likewise: a routing prefix that is no alias counts as that one.
  bool send_invalid_route_to_default = false;
};

Imported from_twemproxy(std::string_view bytes, const Options& options = {});
Imported from_mcrouter(std::string_view bytes, const Options& options = {});

}  // namespace keyway::importing
