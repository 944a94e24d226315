#include <iomanip>
#include <iostream>

#include "proxy/cli/command.hpp"
#include "proxy/cli/inspection.hpp"
#include "proxy/control/reconcile.hpp"
#include "routing/config/distributions.hpp"
#include "routing/inspection/diff.hpp"

namespace keyway::cli {
namespace {

/// Prints a line on a pool that both files have. Returns whether any of its keys may move.
bool show_movement(const std::string& name, const config::Pool& before, const config::Pool& after) {
  const bool hashed_alike = before.hash_tag == after.hash_tag &&
                            before.hash_stop == after.hash_stop &&
                            before.keep_routing_prefix == after.keep_routing_prefix;
  const std::string_view marker = before.keep_routing_prefix == after.keep_routing_prefix
                                      ? "a hash_tag or hash_stop"
                                      : "a routing prefix, hash_tag or hash_stop";
  bool moves = !hashed_alike;
  bool most_move = false;
  std::cout << "pool " << escaped(name) << ": ";
  if (before.servers.empty() || after.servers.empty()) {
    std::cout << "its servers are discovered, so the share of keys that move needs --resolve";
    moves = moves || !before.discover || !after.discover ||
            before.discover->text() != after.discover->text() ||
            before.distribution != after.distribution || before.hash != after.hash ||
            before.hash_salt != after.hash_salt;
  } else {
    const Movement movement = movement_between(before, after);
    std::cout << std::fixed << std::setprecision(1) << 100 * movement.moved << "% of keys move";
    if (movement.readdressed > 0) {
      std::cout << "; " << 100 * movement.readdressed << "% stay on a server with a new address";
    }
    moves = moves || movement.moved > 0;
    most_move = movement.moved > 0.5;
  }
  std::cout << (hashed_alike ? "" : "; keys with " + std::string(marker) + " move besides") << '\n';
  const std::string_view hazard = positional_hazard(after.distribution);
  if (most_move && before.distribution == after.distribution && !hazard.empty()) {
    std::cout << "warning: most keys of pool " << escaped(name) << " move, because "
              << name_of(after.distribution) << " places keys by position: " << hazard << '\n';
  }
  return moves;
}

void show_restarts(const config::Config& before, std::shared_ptr<const config::Config> after) {
  const LoadedConfig reloaded = reconcile(before, {.config = std::move(after)});
  for (const std::string& error : reloaded.errors) {
    std::cout << (reloaded.config ? "on a reload: " : "a reload is refused: ") << escaped(error)
              << '\n';
  }
}

class Diff final : public Command {
 public:
  Diff()
      : Command(
            "diff",
            "List what a new configuration changes, and the share of keys that move in each pool") {
    require("old", "FILE", old_path_, "The configuration in use");
    require("new", "FILE", new_path_, "The one to replace it");
    add("--resolve", "", resolve_, resolve_help);
  }

  int run() override {
    const auto before = load_for_inspection(old_path_.value_or(""), resolve_);
    const auto after = load_for_inspection(new_path_.value_or(""), resolve_);
    if (!before || !after) {
      return 1;
    }
    const Changes changes = changes_between(*before, *after);
    if (changes.lines.empty()) {
      std::cout << "no changes\n";
    }
    for (const std::string& line : changes.lines) {
      std::cout << escaped(line) << '\n';
    }
    bool moves = false;
    for (const auto& [called, pool] : after->pools) {
      if (before->pools.contains(called)) {
        moves = show_movement(called, before->pools.at(called), pool) || moves;
      }
    }
    show_restarts(*before, after);
    if (changes.reroutes) {
      std::cout << "the routes change, so keys may also move between pools; locate shows where\n";
    }
    if (moves || changes.reroutes) {
      std::cout << "warning: moving keys can expose old values: a server keeps the keys that leave "
                   "it, and serves them if they come back after resize_s\n";
    }
    finish_output();
    return 0;
  }

 private:
  std::optional<std::string> old_path_;
  std::optional<std::string> new_path_;
  bool resolve_ = false;
};

}  // namespace

std::unique_ptr<Command> diff_command() {
  return std::make_unique<Diff>();
}

}  // namespace keyway::cli
