#include "routing/config/variables.hpp"

#include <algorithm>
#include <cctype>
#include <cstdlib>

#include "routing/config/document.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

bool is_variable_name(std::string_view name) {
  return !name.empty() && std::ranges::all_of(name, [](unsigned char byte) {
    return std::isalnum(byte) != 0 || byte == '_';
  });
}

class Expander {
 public:
  Expander(const Environment& environment, Problems& problems)
      : environment_(&environment), problems_(&problems) {}

  void visit(Node& node, const std::string& path) {
    const std::size_t problems_before = problems_->count();
    node.key = expand(node.key, node.origin, path);
    node.text = expand(node.text, node.origin, path);
    if (problems_->count() != problems_before) {
      node.kind = Node::Kind::broken;
      return;
    }
    std::size_t index = 0;
    for (Node& child : node.children) {
      visit(child, node.kind == Node::Kind::list ? item_path(path, index++)
                                                 : member_path(path, child.key));
    }
  }

 private:
  std::string expand(std::string_view text, Origin origin, std::string_view path) {
    std::string result;
    while (!text.empty()) {
      std::size_t size = 1;
      if (text.starts_with("$${")) {
        result += "${";
        size = 3;
      } else if (text.starts_with("${")) {
        size = std::min(text.find('}'), text.size() - 1) + 1;
        const Text value = look_up(text.substr(0, size));
        if (!value.error.empty()) {
          problems_->add(origin, path, value.error);
        }
        result += value.error.empty() ? value.content : text.substr(0, size);
      } else {
        result += text.front();
      }
      text.remove_prefix(size);
    }
    return result;
  }

  Text look_up(std::string_view reference) {
    const std::string_view inside = reference.substr(2, reference.size() - 3);
    const std::size_t separator = inside.find(":-");
    const std::string name(inside.substr(0, separator));
    if (!reference.ends_with('}') || !is_variable_name(name) ||
        inside.find("${") != std::string_view::npos) {
      return {.error = quote(reference) +
                       " is not ${NAME} or ${NAME:-default}; a literal ${ is written $${"};
    }
    std::optional<std::string> value = (*environment_)(name);
    if (separator != std::string_view::npos && (!value || value->empty())) {
      value = inside.substr(separator + 2);
    }
    if (!value) {
      return {.error = "the environment variable " + quote(name) + " is not set"};
    }
    inserted_ += value->size();
    if (inserted_ > max_file_bytes) {
      return {.error = "variables add more than the limit on the size of a file"};
    }
    return {.content = std::move(*value)};
  }

  const Environment* environment_;
  Problems* problems_;
  std::size_t inserted_ = 0;
};

}  // namespace

std::optional<std::string> process_environment(const std::string& name) {
  // Nothing in the program changes the environment.
  const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe)
  return value == nullptr ? std::nullopt : std::optional<std::string>(value);
}

void expand_variables(Node& root, const Environment& environment, Problems& problems) {
  Expander(environment, problems).visit(root, "");
}

}  // namespace keyway::config
