#include <algorithm>
#include <iostream>
#include <sstream>
#include <stdexcept>

#include "proxy/cli/command.hpp"
#include "proxy/cli/inspection.hpp"
#include "routing/config/text.hpp"
#include "routing/inspection/locate.hpp"

namespace keyway::cli {
namespace {

/// Gives each pool whose servers are unknown a single one, named `?`.
config::Config with_unknown_servers(config::Config config) {
  for (auto& [name, pool] : config.pools) {
    if (pool.discover && pool.servers.empty()) {
      pool.servers.push_back({.address = pool.discover->address, .name = "?"});
      std::cerr << "note: pool " << escaped(name)
                << " discovers its servers, so they are shown as ?; --resolve looks them up\n";
    }
  }
  return config;
}

/// The next line of stdin, cut where it is sure to be too long for a key. UTF-16 and UTF-32 come
/// whole, since a byte does not end their lines. The answers so far are written before it waits.
std::string read_piece() {
  constexpr std::size_t longest_line = 2 * Key::max_size;
  std::string piece;
  for (char byte = 0; piece.size() <= config::max_file_bytes;) {
    if (std::cin.rdbuf()->in_avail() <= 0) {
      finish_output();
    }
    const bool is_wide = config::wide_encoding(piece) != nullptr;
    if (!std::cin.get(byte) || (byte == '\n' && !is_wide)) {
      break;
    }
    if (is_wide || piece.size() < longest_line) {
      piece += byte;
    }
  }
  if (std::cin.bad()) {
    throw std::runtime_error("cannot read standard input");
  }
  return piece;
}

class Locate final : public Command {
 public:
  Locate() : Command("locate", "Print KEY, POOL and SERVER for each place that a key goes to") {
    require("--config", "FILE", path_, "The configuration file");
    add("--op", "COMMAND", operation_, "The command to route (set)")
        .choices.assign(keyed_command_names().begin(), keyed_command_names().end());
    add("--listener", "ADDRESS", listener_, "Use this listener's route, and not the root");
    add("--explain", "", explain_, "Show the path through the routes");
    add("--resolve", "", resolve_, resolve_help);
    require("keys", "KEY", keys_, "The keys; - reads one from each line of stdin");
  }

  int run() override {
    std::ios::sync_with_stdio(false);
    std::cin.tie(nullptr);
    const auto loaded = load_for_inspection(path_.value_or(""), resolve_);
    if (!loaded) {
      return 1;
    }
    const config::RoutePtr route = chosen_route(*loaded);
    const Locator locator(std::make_shared<config::Config>(with_unknown_servers(*loaded)), route);
    for (const std::string& key : keys_) {
      if (key == "-") {
        show_input(locator);
      } else {
        show(locator, key);
      }
    }
    finish_output();
    return status_;
  }

 private:
  config::RoutePtr chosen_route(const config::Config& config) const {
    if (!listener_) {
      const auto count =
          std::ranges::count(config.listeners, config.route, &config::Listener::route);
      if (count == 0 && config.listeners.size() == 1) {
        return config.listeners.front().route;
      }
      if (count != std::ssize(config.listeners)) {
        std::cerr << "note: some listeners have another route than this; --listener picks one\n";
      }
      return config.route;
    }
    const std::string wanted = config::parse_address(*listener_).address.text();
    std::string known;
    for (const config::Listener& listener : config.listeners) {
      if (listener.address.text() == wanted) {
        return listener.route;
      }
      known.append(known.empty() ? "" : ", ").append(escaped(listener.address.text()));
    }
    throw std::runtime_error("--listener: there is no listener " + config::quote(*listener_) +
                             "; the file has " + known);
  }

  void show_input(const Locator& locator) {
    while (!std::cin.eof()) {
      const config::Text text = config::decode_text(read_piece());
      if (!text.error.empty()) {
        throw std::runtime_error("standard input " + text.error);
      }
      std::istringstream lines(text.content);
      for (std::string line; std::getline(lines, line);) {
        if (!line.empty()) {
          show(locator, line);
        }
      }
    }
  }

  void show(const Locator& locator, std::string_view key) {
    if (key.empty() || key.size() > Key::max_size) {
      std::cerr << "error: " << config::quote(key) << " is no key: a key has 1 to " << Key::max_size
                << " bytes\n";
      status_ = 1;
      return;
    }
    const Walk walk = locator.locate(command_named(operation_.value_or("set")).value(), Key(key));
    const std::string shown = escaped(key);
    for (const Walk::Place& place : walk.places) {
      std::cout << shown << '\t' << escaped(place.pool) << '\t' << escaped(place.server) << '\n';
    }
    if (walk.places.empty()) {
      std::cerr << "note: " << shown << " goes nowhere: " << escaped(walk.steps.back().text)
                << '\n';
    }
    if (explain_) {
      for (const Walk::Step& step : walk.steps) {
        std::cout << std::string(2 * (step.depth + 1), ' ') << escaped(step.text) << '\n';
      }
    }
  }

  std::optional<std::string> path_;
  std::optional<std::string> operation_;
  std::optional<std::string> listener_;
  std::vector<std::string> keys_;
  bool explain_ = false;
  bool resolve_ = false;
  int status_ = 0;
};

}  // namespace

std::unique_ptr<Command> locate_command() {
  return std::make_unique<Locate>();
}

}  // namespace keyway::cli
