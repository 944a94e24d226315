#include "proxy/cli/memcached_spelling.hpp"

#include <algorithm>
#include <set>

#include "routing/config/flag_values.hpp"
#include "routing/config/text.hpp"

namespace keyway::cli {
namespace {

struct Spelling {
  std::string name;
  /// `-m` for `--memory-limit`. Empty for a flag of keyway's own.
  std::string letter;
  bool takes_value = false;
};

class Respeller {
 public:
  Respeller(std::span<const std::string> arguments, std::span<const Option> options)
      : rest_(arguments) {
    for (const Option& option : options) {
      const std::vector<std::string> names = config::split_items({option.names}, ",");
      for (const std::string& name : names) {
        spellings_.push_back({.name = name,
                              .letter = names.front().size() == 2 ? names.front() : "",
                              .takes_value = !std::holds_alternative<bool*>(option.target)});
      }
    }
  }

  Respelled run() {
    while (!rest_.empty()) {
      const std::string& argument = next();
      if (argument == "--") {
        result_.strays.insert(result_.strays.end(), rest_.begin(), rest_.end());
        break;
      }
      if (argument.starts_with("--")) {
        read_long(argument);
      } else if (argument.size() > 1 && argument.starts_with('-')) {
        read_letters(argument);
      } else if (!config::trim(argument).empty()) {
        result_.strays.push_back(argument);
      }
    }
    // Then it is no line that memcached has run, and `--server a b` must not lose a server.
    if (has_own_flag_) {
      result_.arguments.insert(result_.arguments.end(), result_.strays.begin(),
                               result_.strays.end());
    }
    return std::move(result_);
  }

 private:
  const std::string& next() {
    const std::string& argument = rest_.front();
    rest_ = rest_.subspan(1);
    return argument;
  }

  const Spelling* find(std::string_view name) const {
    const auto found = std::ranges::find(spellings_, name, &Spelling::name);
    return found == spellings_.end() ? nullptr : &*found;
  }

  /// Only memcached's flags may be cut short, so that a new one of keyway's breaks no line.
  const Spelling* complete(const std::string& start) {
    std::set<std::string> letters;
    std::string names;
    for (const Spelling& each : spellings_) {
      if (!each.letter.empty() && each.name.starts_with(start) &&
          letters.insert(each.letter).second) {
        names.append(names.empty() ? "" : " or ").append(each.name);
      }
    }
    if (letters.size() > 1) {
      result_.error = config::quote(start) + " could be " + names;
    }
    return letters.size() == 1 ? find(names) : nullptr;
  }

  void emit(const Spelling& flag, const std::optional<std::string>& value) {
    has_own_flag_ = has_own_flag_ || flag.letter.empty();
    result_.arguments.push_back(flag.name);
    if (!flag.takes_value) {
      return;
    }
    if (!value && rest_.empty()) {
      result_.error = flag.name + " needs a value";
      return;
    }
    std::string text = value ? *value : next();
    text.erase(0, flag.letter.empty() ? 0 : text.find_first_not_of(" \t\r\n"));
    result_.arguments.push_back(std::move(text));
  }

  void read_long(const std::string& argument) {
    const std::string name = argument.substr(0, argument.find('='));
    const Spelling* flag = find(name);
    flag = flag != nullptr ? flag : complete(name);
    if (flag != nullptr && name == argument) {
      emit(*flag, std::nullopt);
    } else if (flag != nullptr && (flag->takes_value || flag->letter == "-v")) {
      emit(*flag, argument.substr(name.size() + 1));
    } else {
      result_.arguments.push_back(argument);
    }
  }

  void read_letters(const std::string& argument) {
    for (std::size_t at = 1; at < argument.size(); ++at) {
      const Spelling* flag = find(std::string{'-', argument[at]});
      if (flag == nullptr) {
        result_.error = "unknown flag " + config::quote(std::string{'-', argument[at]}) +
                        (argument.size() > 2 ? " in " + config::quote(argument) : "");
        return;
      }
      const bool has_more = at + 1 < argument.size();
      emit(*flag, has_more ? std::optional(argument.substr(at + 1)) : std::nullopt);
      if (flag->takes_value) {
        return;
      }
    }
  }

  std::span<const std::string> rest_;
  std::vector<Spelling> spellings_{
      {"-h", "-h"}, {"--help", "-h"}, {"-V", "-V"}, {"--version", "-V"}};
  Respelled result_;
  bool has_own_flag_ = false;
};

}  // namespace

Respelled respell(std::span<const std::string> arguments, std::span<const Option> options) {
  if (arguments.empty()) {
    return {};
  }
  const std::string& first = arguments.front();
  if (first == "memcached" || (!first.starts_with('-') && first.ends_with("/memcached"))) {
    return Respeller(arguments.subspan(1), options).run();
  }
  if (first.empty() || first.starts_with('-')) {
    return Respeller(arguments, options).run();
  }
  return {.arguments = {arguments.begin(), arguments.end()}};
}

}  // namespace keyway::cli
