#pragma once

#include <string>
#include <string_view>

namespace keyway::config {

/// Other programs leave a host to the C library, which also takes `0` for 0.0.0.0 and `127.1` for
/// 127.0.0.1. Spells such a host out in `host` or `host:port`. Anything else stays as it is.
std::string with_full_ipv4(std::string_view address);

}  // namespace keyway::config
