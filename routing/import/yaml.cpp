#include "routing/import/yaml.hpp"

#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <map>
#include <set>
#include <sstream>
#include <utility>

#include "common/log.hpp"
#include "routing/config/text.hpp"
#include "routing/import/output.hpp"

namespace keyway::importing {
namespace {

constexpr std::size_t max_bytes = std::size_t{1} << 20;
/// The library holds every token of an open bracket before it reports any.
constexpr std::ptrdiff_t max_flow_marks = 20'000;
constexpr std::size_t max_nesting = 8;
constexpr std::size_t max_nodes = 100'000;
constexpr std::size_t max_copied_bytes = std::size_t{4} << 20;
constexpr std::size_t max_key_size = 250;

config::Origin origin_of(const YAML::Mark& mark) {
  return {.line = static_cast<std::size_t>(mark.line + 1)};
}

/// The library's messages do not name these, and its line is often the next one.
std::string spacing_hint(std::string_view content) {
  const std::size_t at = std::min(content.find('\t'), content.find("\xc2\xa0"));
  if (at == std::string_view::npos) {
    return {};
  }
  const std::ptrdiff_t line = std::ranges::count(content.substr(0, at), '\n') + 1;
  return std::string("; line ")
      .append(std::to_string(line))
      .append(" has a tab or a no-break space, where YAML needs plain spaces");
}

/// Replaces `<<` by the members of the mappings that it names. The first of each key wins, and the
/// mapping's own come first.
void merge_into(Node& mapping) {
  const auto merge = std::ranges::find(mapping.children, "<<", &Node::key);
  if (merge == mapping.children.end()) {
    return;
  }
  const std::span sources =
      merge->kind == Node::Kind::list ? std::span(merge->children) : std::span(&*merge, 1);
  if (!std::ranges::all_of(sources,
                           [](const Node& each) { return each.kind == Node::Kind::object; })) {
    return;
  }
  std::set<std::string> keys;
  for (const Node& member : mapping.children) {
    keys.insert(member.key);
  }
  std::vector<Node> inherited;
  for (Node& source : sources) {
    for (Node& member : source.children) {
      if (keys.insert(member.key).second) {
        inherited.push_back(std::move(member));
      }
    }
  }
  mapping.children.erase(merge);
  std::ranges::move(inherited, std::back_inserter(mapping.children));
}

/// Builds nodes from the library's events. It stops the library as the library stops itself, with
/// an exception.
class Builder final : public YAML::EventHandler {
 public:
  Node take() { return std::move(open_.front().node.children.front()); }

  void OnDocumentStart(const YAML::Mark& mark) override {
    if (!open_.front().node.children.empty()) {
      throw YAML::ParserException(mark, "there is more after the end of the document");
    }
  }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    add(mark, anchor, {.kind = Node::Kind::null, .text = "null"});
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchored_.find(anchor);
    if (found == anchored_.end()) {
      throw YAML::ParserException(mark, "an alias is inside the value that it names");
    }
    count_copy(mark, found->second, open_.size());
    add(mark, YAML::NullAnchor, found->second);
  }

  void OnScalar(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                const std::string& content) override {
    if (!config::is_utf8(content)) {
      throw YAML::ParserException(mark,
                                  "a value holds bytes that are not UTF-8; save the file as UTF-8");
    }
    add(mark, anchor, text(content));
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(mark, anchor, list({}));
  }
  void OnSequenceEnd() override { close(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(mark, anchor, object());
  }
  void OnMapEnd() override {
    merge_into(open_.back().node);
    close();
  }

 private:
  struct Open {
    Node node;
    YAML::anchor_t anchor = YAML::NullAnchor;
  };

  bool wants_key() const { return open_.back().node.kind == Node::Kind::object && !key_; }

  void count(const YAML::Mark& mark, std::size_t depth) {
    if (depth > max_nesting || ++nodes_ > max_nodes) {
      throw YAML::ParserException(mark, "past the limit of 8 levels or 100000 values");
    }
  }

  void count_copy(const YAML::Mark& mark, const Node& node, std::size_t depth) {
    count(mark, depth);
    copied_bytes_ += node.key.size() + node.text.size();
    if (copied_bytes_ > max_copied_bytes) {
      throw YAML::ParserException(mark, "aliases expand past the limit of 4 MiB");
    }
    for (const Node& child : node.children) {
      count_copy(mark, child, depth + 1);
    }
  }

  /// A whole value, or a key.
  void add(const YAML::Mark& mark, YAML::anchor_t anchor, Node node) {
    const bool is_scalar = node.kind == Node::Kind::string || node.kind == Node::Kind::null;
    if (!wants_key() || !is_scalar || node.text.size() > max_key_size) {
      open(mark, anchor, std::move(node));
      close();
      return;
    }
    if (anchor != YAML::NullAnchor) {
      anchored_[anchor] = node;
    }
    node.origin = origin_of(mark);
    key_ = std::move(node);
  }

  void open(const YAML::Mark& mark, YAML::anchor_t anchor, Node node) {
    if (wants_key()) {
      throw YAML::ParserException(mark, "a key must be text of at most 250 bytes");
    }
    count(mark, open_.size());
    node.origin = key_ ? key_->origin : origin_of(mark);
    node.key = std::exchange(key_, {}).value_or(Node{}).text;
    open_.push_back({std::move(node), anchor});
  }

  void close() {
    Open done = std::move(open_.back());
    open_.pop_back();
    if (done.anchor != YAML::NullAnchor) {
      anchored_[done.anchor] = done.node;
      if (done.node.kind == Node::Kind::object) {
        done.node.text = anchor_mark;
      }
    }
    open_.back().node.children.push_back(std::move(done.node));
  }

  /// What is not closed yet, after a node that receives the root.
  std::vector<Open> open_{1};
  std::optional<Node> key_;
  /// A value is here once for each level that has an anchor, so the nesting bounds the copies.
  std::map<YAML::anchor_t, Node> anchored_;
  std::size_t nodes_ = 0;
  std::size_t copied_bytes_ = 0;
};

}  // namespace

std::optional<Node> parse_yaml(std::string_view content, config::Problems& problems) {
  const auto is_flow_mark = [](char byte) { return byte == '[' || byte == '{' || byte == ','; };
  if (content.size() > max_bytes || std::ranges::count_if(content, is_flow_mark) > max_flow_marks) {
    problems.add({}, "",
                 "is past the limit of 1 MiB, or of 20000 brackets and commas; import it in parts");
    return std::nullopt;
  }
  try {
    std::istringstream input{std::string(content)};
    YAML::Parser parser(input);
    Builder builder;
    if (parser.HandleNextDocument(builder)) {
      parser.HandleNextDocument(builder);
      return builder.take();
    }
    problems.add({}, "", "the file is empty or holds only comments");
  } catch (const YAML::Exception& error) {
    problems.add(origin_of(error.mark), "",
                 "YAML: " + log::printable(error.msg.substr(0, 200)) + spacing_hint(content));
  }
  return std::nullopt;
}

}  // namespace keyway::importing
