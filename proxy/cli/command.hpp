#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

/// What a subcommand tells the parser. CLI11 is slow to compile, so only cli.cpp sees it.
namespace keyway::cli {

struct Option {
  /// `-p,--port`, or a name without dashes for a positional argument.
  std::string names;
  /// What help calls its value.
  std::string value_name;
  /// Empty hides the option.
  std::string help;
  /// A switch; a value, of which the last one given counts; or a value that may be repeated.
  std::variant<bool*, std::optional<std::string>*, std::vector<std::string>*> target;
  /// The only values allowed, in any letter case, if there are any.
  std::vector<std::string> choices;
  bool is_required = false;
};

/// The options point into the command, which outlives the parser.
class Command {
 public:
  Command() = default;
  Command(const Command&) = delete;
  Command& operator=(const Command&) = delete;
  virtual ~Command() = default;

  virtual std::string_view name() const = 0;
  virtual std::string_view summary() const = 0;
  virtual std::vector<Option> options() = 0;

  /// Runs once the options are filled in, and returns the exit status. The message of an exception
  /// goes to the user.
  virtual int run() = 0;
};

}  // namespace keyway::cli
