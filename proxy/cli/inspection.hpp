#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "routing/config/config.hpp"

/// What the commands that examine a configuration or a running keyway have in common.
namespace keyway::cli {

/// Null after listing the errors on stderr. With `resolve`, `discover` pools get their servers, and
/// a name without an address is an error. Without it no name is looked up, and they have none.
std::shared_ptr<const config::Config> load_for_inspection(const std::string& path, bool resolve);
inline constexpr const char* resolve_help = "Look up the servers of pools that have discover";

/// What `--admin` names, or the usual address. Throws std::runtime_error if it is no host and port.
config::Address admin_address(const std::optional<std::string>& given);

/// Printable UTF-8 as it is. The backslash, control characters and bytes that are not UTF-8 become
/// `\xNN`, so that the result is one field of one line.
std::string escaped(std::string_view bytes);

/// Flushes stdout, and throws if anything could not be written.
void finish_output();

}  // namespace keyway::cli
