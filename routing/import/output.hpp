#pragma once

#include <initializer_list>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "routing/config/document.hpp"

/// Building and writing the document that an import gives.
namespace keyway::importing {

using config::Node;

Node text(std::string_view content);
Node number(double value);
Node boolean(bool value);
Node list(std::vector<Node> items);
Node object(std::initializer_list<std::pair<std::string_view, Node>> members = {});

/// `key` is not yet in `parent`.
void add(Node& parent, std::string_view key, Node member);

/// JSON in which no string is taken for a `${VARIABLE}`.
std::string one_line(const Node& node);
/// The same, with whatever is too long for a line spread over several.
std::string indented(const Node& node);

}  // namespace keyway::importing
