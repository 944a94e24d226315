#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "routing/import/conversion.hpp"

namespace keyway::importing {

/// A pool's settings by key, with what is inherited. Those that are not given are absent values.
using PoolSettings = std::map<std::string_view, Value>;

/// How mcrouter reaches a server.
struct AccessPoint {
  std::string address;
  bool uses_tls = false;

  auto operator<=>(const AccessPoint&) const = default;
};

/// Reads servers as the settings of their pool have it.
class ServerReader {
 public:
  explicit ServerReader(const PoolSettings& pool);

  /// `host:port[:protocol[:security[:compression]]]`, where the host may be `[IPv6]`, and
  /// `unix:/path` may stand for both it and the port.
  std::optional<AccessPoint> read(const Value& server) const;

 private:
  Value protocol_;
  bool uses_tls_ = false;
  /// Whether that holds whatever a server says.
  bool overrides_security_ = false;
  std::optional<std::int64_t> port_;
};

}  // namespace keyway::importing
