#include "routing/config/flag_values.hpp"

#include <algorithm>
#include <charconv>
#include <limits>

#include "routing/config/text.hpp"
#include "routing/config/value.hpp"

namespace keyway::config {

Node from_flag(std::string_view flag, std::string text) {
  return {.kind = Node::Kind::string, .origin = {.flag = flag}, .text = std::move(text)};
}

bool has_member(const Node& object, std::string_view key) {
  return std::ranges::find(object.children, key, &Node::key) != object.children.end();
}

void put_member(Node& object, std::string_view path, Node value) {
  if (object.kind != Node::Kind::object) {
    return;
  }
  const std::size_t dot = path.find('.');
  const std::string key(path.substr(0, dot));
  auto member = std::ranges::find(object.children, key, &Node::key);
  if (member == object.children.end()) {
    member = object.children.insert(
        member, {.kind = Node::Kind::object, .origin = value.origin, .key = key});
  }
  if (dot == std::string_view::npos) {
    value.key = key;
    *member = std::move(value);
  } else {
    put_member(*member, path.substr(dot + 1), std::move(value));
  }
}

std::vector<std::string> split_items(const std::vector<std::string>& arguments,
                                     std::string_view separators) {
  std::vector<std::string> items;
  for (const std::string_view argument : arguments) {
    for (std::size_t start = 0; start < argument.size();) {
      const std::size_t end = std::min(argument.find_first_of(separators, start), argument.size());
      if (const std::string_view item = trim(argument.substr(start, end - start)); !item.empty()) {
        items.emplace_back(item);
      }
      start = end + 1;
    }
  }
  return items;
}

Node number_from_flag(std::string_view flag, const std::string& text, Problems& warnings,
                      std::uint64_t least) {
  Node typed = from_flag(flag, text);
  Problems unreported("");
  if (Value(typed, unreported).integer({0, std::numeric_limits<std::int32_t>::max()})) {
    return typed;
  }
  std::string_view digits = trim(text);
  digits.remove_prefix(digits.starts_with('+') ? 1 : 0);
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
  if (error != std::errc{} || number < least) {
    return typed;
  }
  if (end != digits.end()) {
    warnings.add(typed.origin, "",
                 quote(text) + " is read as " + std::to_string(number) + ", as memcached reads it");
  }
  return from_flag(flag, std::to_string(number));
}

}  // namespace keyway::config
