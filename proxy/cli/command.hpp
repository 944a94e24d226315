#pragma once

#include <memory>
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

/// Its constructor adds its options. They point into it, so it outlives the parser.
class Command {
 public:
  Command(std::string called, std::string sentence)
      : name(std::move(called)), summary(std::move(sentence)) {}
  Command(const Command&) = delete;
  Command& operator=(const Command&) = delete;
  virtual ~Command() = default;

  /// Runs once the options are filled in, and returns the exit status. The message of an exception
  /// goes to the user.
  virtual int run() = 0;

  Option& add(std::string_view names, const char* value_name, auto& target, const char* help) {
    return options.emplace_back(Option{std::string(names), value_name, help, &target});
  }
  Option& require(std::string_view names, const char* value_name, auto& target, const char* help) {
    add(names, value_name, target, help).is_required = true;
    return options.back();
  }

  std::string name;
  std::string summary;
  std::vector<Option> options;
};

/// Each is in a file of its own, and listed in cli.cpp. This one runs when none is named, and
/// warns of the words that are in `strays` by then.
std::unique_ptr<Command> serve_command(std::vector<std::string> arguments,
                                       const std::vector<std::string>& strays);
std::unique_ptr<Command> check_command();
std::unique_ptr<Command> schema_command();
std::unique_ptr<Command> locate_command();
std::unique_ptr<Command> diff_command();
std::unique_ptr<Command> top_command();
std::unique_ptr<Command> watch_command();
std::unique_ptr<Command> import_command();

}  // namespace keyway::cli
