#pragma once

#include <functional>
#include <optional>
#include <string>

namespace keyway::config {

class Problems;
struct Node;

/// A variable's value, if it is set.
using Environment = std::function<std::optional<std::string>(const std::string& name)>;

std::optional<std::string> process_environment(const std::string& name);

/// Replaces `${NAME}`, `${NAME:-default}` and `$${` in every string and key. What a variable holds
/// is data: it is neither parsed as JSON nor expanded again.
void expand_variables(Node& root, const Environment& environment, Problems& problems);

}  // namespace keyway::config
