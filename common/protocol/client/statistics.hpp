#pragma once

#include <algorithm>
#include <string_view>

namespace keyway::client {

/// Calls `visit(name, value)` for each line of the value of a reply to `stats`.
void for_each_statistic(std::string_view lines, auto visit) {
  while (!lines.empty()) {
    const std::string_view line = lines.substr(0, lines.find('\n'));
    lines.remove_prefix(std::min(lines.size(), line.size() + 1));
    const std::string_view name = line.substr(0, line.find(' '));
    // In binary, an empty name would end the list.
    if (!name.empty()) {
      visit(name, line.substr(std::min(line.size(), name.size() + 1)));
    }
  }
}

}  // namespace keyway::client
