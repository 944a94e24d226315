#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "routing/config/document.hpp"

/// Reading a flag's value as memcached does, and writing it into a document. Each `flag` is a
/// literal.
namespace keyway::config {

Node from_flag(std::string_view flag, std::string text);

bool has_member(const Node& object, std::string_view key);

/// Sets the value at a dotted path. Where the file has something else in place of an object on the
/// way, that stays, to be reported when it is read.
void put_member(Node& object, std::string_view path, Node value);

/// The items of all arguments, without the empty ones.
std::vector<std::string> split_items(const std::vector<std::string>& arguments,
                                     std::string_view separators);

/// memcached reads a number's leading digits and drops the rest. So does this, with a warning.
/// Text that would not give at least `least` stays as it is, to be refused when it is read.
Node number_from_flag(std::string_view flag, const std::string& text, Problems& warnings,
                      std::uint64_t least = 1);

}  // namespace keyway::config
