#include "routing/config/document.hpp"

#include <algorithm>
#include <cctype>
#include <nlohmann/json.hpp>
#include <sstream>
#include <utility>

#include "common/log.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using Json = nlohmann::json;

constexpr std::size_t max_nesting = 100;
constexpr std::size_t max_key_size = 250;
constexpr std::size_t excerpt_size = 20;

/// The offset just past the string or comment that starts at `at`, or else past that byte.
std::size_t end_of_token(std::string_view text, std::size_t at) {
  const std::string_view rest = text.substr(at);
  if (rest.starts_with("//")) {
    return std::min(text.find('\n', at), text.size());
  }
  if (rest.starts_with("/*")) {
    const std::size_t close = text.find("*/", at + 2);
    return close == std::string_view::npos ? text.size() : close + 2;
  }
  if (rest.starts_with('"')) {
    for (++at; at < text.size() && text[at] != '"';) {
      at += text[at] == '\\' ? 2 : 1;
    }
  }
  return std::min(at + 1, text.size());
}

/// The JSON library takes comments, but neither trailing commas nor the no-break spaces that come
/// with text copied from a web page. Both become spaces.
std::string strict_json(std::string_view text) {
  std::string result(text);
  std::size_t comma = std::string::npos;
  char previous = '[';
  for (std::size_t at = 0; at < text.size(); at = end_of_token(text, at)) {
    if (text.substr(at).starts_with("\xc2\xa0")) {
      result.replace(at, 2, "  ");
    }
    const char byte = result[at];
    if (byte == ' ' || byte == '\t' || byte == '\n' || byte == '/') {
      continue;
    }
    if (comma != std::string::npos && (byte == ']' || byte == '}')) {
      result[comma] = ' ';
    }
    comma = byte == ',' && previous != '[' && previous != '{' ? at : std::string::npos;
    previous = byte;
  }
  return result;
}

/// The library's account of a syntax error, without its position and its copy of the input. It
/// stopped at the byte `stop`.
std::string syntax_cause(std::string_view what, std::string_view text, std::size_t stop) {
  const std::size_t start = stop == 0 ? 0 : text.find_last_of(" \t\n{}[],:\"", stop - 1) + 1;
  const std::string_view rest = text.substr(start);
  if (what.find("ill-formed UTF-8") != std::string_view::npos) {
    return "a string holds bytes that are not UTF-8; save the file as UTF-8";
  }
  if (what.find("number overflow") != std::string_view::npos) {
    return "a number is too large";
  }
  if (const std::size_t dash = what.find(" - "); dash != std::string_view::npos) {
    what.remove_prefix(dash + 3);
  }
  what = what.substr(0, what.find("; last read"));
  if (what == "invalid literal") {
    return "not valid JSON at " +
           quote(rest.substr(0, std::min(rest.find('\n', 1), excerpt_size))) +
           ": keys and strings need plain double quotes, and comments start with //";
  }
  if (what.find("U+000A") != std::string_view::npos) {
    return "not valid JSON: a string is not closed on its line";
  }
  if (what.starts_with("unexpected number") && rest.starts_with('0')) {
    return R"(not valid JSON: a number with a leading zero needs quotes, as in "0660")";
  }
  const bool follows_value = what.ends_with("expected '}'") || what.ends_with("expected ']'");
  if (follows_value && !what.starts_with("unexpected '}'") && !what.starts_with("unexpected ']'")) {
    return "not valid JSON: a comma or a closing bracket is missing before this (" +
           std::string(what) + ")";
  }
  return "not valid JSON: " + std::string(what);
}

/// Builds nodes from the JSON library's events.
class Builder {
 public:
  Builder(std::string_view text, Problems& problems)
      : text_(text), input_(strict_json(text)), problems_(&problems) {}

  std::optional<Node> build() {
    if (!Json::sax_parse(input_, this, Json::input_format_t::json, true, true)) {
      return std::nullopt;
    }
    return std::move(open_.front().children.front());
  }

  bool null() { return add(Node::Kind::null, "null"); }
  bool boolean(bool value) { return add(Node::Kind::boolean, value ? "true" : "false"); }
  bool number_integer(std::int64_t value) { return add(Node::Kind::number, std::to_string(value)); }
  bool number_unsigned(std::uint64_t value) {
    return add(Node::Kind::number, std::to_string(value));
  }
  bool number_float(double /*value*/, const std::string& text) {
    return add(Node::Kind::number, text);
  }
  bool string(const std::string& text) { return add(Node::Kind::string, text); }
  static bool binary(const Json::binary_t& /*bytes*/) { return false; }
  bool start_object(std::size_t /*size*/) { return open(Node::Kind::object); }
  bool start_array(std::size_t /*size*/) { return open(Node::Kind::list); }
  bool end_object() { return close(); }
  bool end_array() { return close(); }

  bool key(const std::string& text) {
    key_ = text;
    return text.size() <= max_key_size ||
           fail("a key has at most " + std::to_string(max_key_size) + " bytes");
  }

  bool parse_error(std::size_t position, const std::string& /*token*/,
                   const std::exception& error) {
    if (position <= text_.size()) {
      return fail(syntax_cause(error.what(), text_, position - 1));
    }
    if (open_.size() == 1 && open_.front().children.empty()) {
      return fail("the file is empty or holds only comments; the least that it needs is {}");
    }
    return fail(
        "the file ends too soon: it is half written, or a bracket or comment is not closed");
  }

 private:
  /// The line of the last byte that the library has read.
  Origin here() {
    const auto read =
        static_cast<std::size_t>(input_.rdbuf()->pubseekoff(0, std::ios::cur, std::ios::in));
    for (; counted_ + 1 < std::min(read, text_.size()); ++counted_) {
      line_ += text_[counted_] == '\n' ? 1 : 0;
    }
    return {.line = line_};
  }

  bool fail(std::string_view cause) {
    problems_->add(here(), "", cause);
    return false;
  }

  bool add(Node::Kind kind, std::string text) {
    open_.back().children.push_back(
        {.kind = kind, .origin = here(), .key = std::exchange(key_, {}), .text = std::move(text)});
    return true;
  }

  bool open(Node::Kind kind) {
    open_.push_back({.kind = kind, .origin = here(), .key = std::exchange(key_, {})});
    return open_.size() <= max_nesting + 1 ||
           fail("brackets are nested past the limit of " + std::to_string(max_nesting));
  }

  bool close() {
    Node done = std::move(open_.back());
    open_.pop_back();
    open_.back().children.push_back(std::move(done));
    return true;
  }

  std::string_view text_;
  std::istringstream input_;
  Problems* problems_;
  /// The lists and objects that are not closed yet, after one that receives the root.
  std::vector<Node> open_{1};
  std::string key_;
  std::size_t counted_ = 0;
  std::size_t line_ = 1;
};

}  // namespace

std::optional<Node> parse_document(std::string_view text, Problems& problems) {
  return Builder(text, problems).build();
}

std::string member_path(std::string_view parent, std::string_view key) {
  const bool is_word = !key.empty() && std::ranges::all_of(key, [](unsigned char byte) {
    return std::isalnum(byte) != 0 || byte == '_' || byte == '-' || byte == '$';
  });
  std::string path(parent);
  if (!is_word) {
    return path.append("[\"").append(log::printable(key)).append("\"]");
  }
  return path.append(parent.empty() ? "" : ".").append(key);
}

std::string item_path(std::string_view parent, std::size_t index) {
  return std::string(parent) + "[" + std::to_string(index) + "]";
}

}  // namespace keyway::config
