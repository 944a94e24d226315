#include "proxy/cli/cli.hpp"

#include <CLI/CLI.hpp>
#include <algorithm>
#include <array>
#include <iostream>

#include "common/log.hpp"
#include "proxy/cli/command.hpp"
#include "proxy/cli/memcached_spelling.hpp"
#include "routing/config/problems.hpp"
#include "routing/config/text.hpp"

namespace keyway::cli {
namespace {

constexpr int usage_error = 2;

CLI::Option* bind(CLI::App& app, const Option& option, bool* target) {
  return app.add_flag_callback(option.names, [target] { *target = true; });
}

CLI::Option* bind(CLI::App& app, const Option& option, std::optional<std::string>* target) {
  return app
      .add_option_function<std::string>(option.names,
                                        [target](const std::string& text) { *target = text; })
      ->take_last();
}

CLI::Option* bind(CLI::App& app, const Option& option, std::vector<std::string>* target) {
  // Taking each value as it is keeps CLI11 from reading `[::1]` as a list.
  CLI::Option* added = app.add_option(option.names, [target](const CLI::results_t& values) {
    *target = values;
    return true;
  });
  if (added->get_positional()) {
    // So does this, where `allow_extra_args` would not. With `take_all`, fewer values are accepted.
    added->expected(CLI::detail::expected_max_vector_size, CLI::detail::expected_max_vector_size);
  }
  return added->take_all();
}

void add_options(CLI::App& app, const Command& command) {
  for (const Option& option : command.options) {
    CLI::Option* added =
        std::visit([&](auto* target) { return bind(app, option, target); }, option.target);
    added->description(option.help)->type_name(option.value_name)->required(option.is_required);
    if (option.help.empty()) {
      added->group("");
    }
    if (!option.choices.empty()) {
      added->transform(CLI::IsMember(option.choices, CLI::ignore_case));
    }
  }
}

/// Names the first argument that nothing took, with the nearest flag or subcommand.
std::string describe_extra(const CLI::App& root) {
  const std::vector<CLI::App*> chosen = root.get_subcommands();
  const CLI::App& app = chosen.empty() ? root : *chosen.front();
  const std::string extra = root.remaining(true).front();
  const bool is_flag = extra.starts_with('-');
  std::vector<std::string> names;
  if (is_flag) {
    for (const CLI::Option* option : app.get_options()) {
      names.push_back(option->get_name());
    }
    std::erase(names, "");
  } else {
    for (const CLI::App* subcommand : app.get_subcommands({})) {
      names.push_back(subcommand->get_name());
    }
  }
  const std::vector<std::string_view> views(names.begin(), names.end());
  return (is_flag ? "unknown flag " : "unexpected argument ") + config::quote(extra) +
         config::suggestion(extra.substr(0, extra.find('=')), views);
}

int refuse(const CLI::App& root, const std::string& cause) {
  const std::vector<CLI::App*> chosen = root.get_subcommands();
  std::cerr << "keyway: " << cause << "\nRun keyway "
            << (chosen.empty() ? "" : chosen.front()->get_name() + " ")
            << "--help for the flags.\n";
  return usage_error;
}

int parse_and_run(int argc, const char* const* argv) {
  std::vector<std::string> strays;
  const std::unique_ptr<Command> serve = serve_command({argv, argv + argc}, strays);
  const std::array subcommands{check_command(), locate_command(), diff_command(),  import_command(),
                               top_command(),   watch_command(),  schema_command()};

  CLI::App app(serve->summary, serve->name);
  app.get_formatter()->column_width(36);
  app.set_version_flag("-V,--version", "keyway " KEYWAY_VERSION, "Print the version and exit");
  app.require_subcommand(0, 1);
  add_options(app, *serve);
  for (const auto& command : subcommands) {
    add_options(*app.add_subcommand(command->name, command->summary), *command);
  }
  const std::vector<std::string> typed(argv + std::min(argc, 1), argv + argc);
  Respelled line = respell(typed, serve->options);
  for (const auto& command : subcommands) {
    if (std::ranges::count(line.strays, command->name) != 0) {
      return refuse(app, "flags go after the subcommand " + command->name);
    }
  }
  if (!line.error.empty()) {
    return refuse(app, line.error);
  }
  strays = std::move(line.strays);
  try {
    std::ranges::reverse(line.arguments);  // As CLI11 wants them.
    app.parse(line.arguments);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ExtrasError& error) {
    return refuse(app, app.remaining_size(true) != 0 ? describe_extra(app) : error.what());
  } catch (const CLI::ParseError& error) {
    return refuse(app, log::printable(error.what()));
  }
  for (const auto& command : subcommands) {
    if (app.got_subcommand(command->name)) {
      return command->run();
    }
  }
  return serve->run();
}

}  // namespace

int run(int argc, const char* const* argv) {
  try {
    return parse_and_run(argc, argv);
  } catch (const std::exception& error) {
    std::cerr << "keyway: " << error.what() << '\n';
    return 1;
  }
}

}  // namespace keyway::cli
