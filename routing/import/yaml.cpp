#include "routing/import/yaml.hpp"

#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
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

/// Builds nodes from the library's events. It stops the library as the library stops itself, with
/// an exception.
class Builder final : public YAML::EventHandler {
 public:
  Node take() { return std::move(open_.front().children.front()); }

  void OnDocumentStart(const YAML::Mark& mark) override {
    if (!open_.front().children.empty()) {
      throw YAML::ParserException(mark, "there is more after the end of the document");
    }
  }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t /*anchor*/) override {
    open(mark, {.kind = Node::Kind::null, .text = "null"});
    close();
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t /*anchor*/) override {
    throw YAML::ParserException(mark, "twemproxy takes no aliases; write the value out");
  }

  void OnScalar(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                const std::string& content) override {
    Node scalar = text(content);
    if (!config::is_utf8(scalar.text)) {
      throw YAML::ParserException(mark,
                                  "a value holds bytes that are not UTF-8; save the file as UTF-8");
    }
    if (wants_key() && content.size() <= max_key_size) {
      key_ = std::move(scalar);
      key_->origin = origin_of(mark);
      return;
    }
    open(mark, std::move(scalar));
    close();
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/,
                       YAML::anchor_t /*anchor*/, YAML::EmitterStyle::value /*style*/) override {
    open(mark, list({}));
  }
  void OnSequenceEnd() override { close(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t /*anchor*/,
                  YAML::EmitterStyle::value /*style*/) override {
    open(mark, object());
  }
  void OnMapEnd() override { close(); }

 private:
  bool wants_key() const { return open_.back().kind == Node::Kind::object && !key_; }

  void open(const YAML::Mark& mark, Node node) {
    if (wants_key()) {
      throw YAML::ParserException(mark, "a key must be text of at most 250 bytes");
    }
    if (open_.size() > max_nesting || ++nodes_ > max_nodes) {
      throw YAML::ParserException(mark, "past the limit of 8 levels or 100000 values");
    }
    node.origin = key_ ? key_->origin : origin_of(mark);
    node.key = std::exchange(key_, {}).value_or(Node{}).text;
    open_.push_back(std::move(node));
  }

  void close() {
    Node done = std::move(open_.back());
    open_.pop_back();
    open_.back().children.push_back(std::move(done));
  }

  /// What is not closed yet, after a node that receives the root.
  std::vector<Node> open_{1};
  std::optional<Node> key_;
  std::size_t nodes_ = 0;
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
