#include <algorithm>
#include <array>

#include "routing/config/text.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct OperationRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "operation";
  static constexpr std::string_view sentence = "Routes by command. The most specific match wins.";
  static constexpr config::Role role = config::Role::selects;

  config::RoutePtr read;
  config::RoutePtr write;
  config::RoutePtr remove;
  std::map<Command, config::RoutePtr> commands;
  config::RoutePtr fallback;

  config::Settings declare() override {
    return {setting::child("read", read, "For commands that change nothing."),
            setting::child("write", write, "For commands that change an item."),
            setting::child("delete", remove, "For deletes. Without it they count as writes."),
            declare_commands("commands", "Routes by the name of a command."),
            setting::child("default", fallback, "For other commands. Without it they are refused.")
                .then(require_a_child)};
  }

  static bool refuses(const config::RoutePtr& route) {
    return !route || route->is(config::Role::refuses);
  }

  /// Whether every write and delete is refused.
  bool is_read_only() const {
    return refuses(write ? write : fallback) && refuses(remove) &&
           std::ranges::all_of(commands, [&](const auto& each) {
             return !Request{.command = each.first}.is_write() || refuses(each.second);
           });
  }

  config::Nature nature(const config::Route& self) const override {
    return {.only_selects = (write || fallback) && std::ranges::none_of(self.children, refuses),
            .loss = self.children_differ()
                        ? "sends a key's reads and writes apart, so a read can return an old value"
                        : ""};
  }

  config::Setting declare_commands(std::string_view key, std::string_view meaning) {
    const auto add = [this](const config::Value& member, config::RoutePtr child) {
      const auto command = command_named(config::lower_case(config::trim(member.key())));
      if (!command) {
        member.unknown("command", member.key(), keyed_command_names());
      } else if (*command >= Command::flush_all) {
        member.fail("only commands that have a key can be routed");
      } else if (!commands.emplace(*command, std::move(child)).second) {
        member.fail("duplicate command");
      }
    };
    config::Setting made =
        setting::child_map(key, setting::one_of(keyed_command_names()), meaning, add);
    for (const auto& [command, child] : commands) {
      const std::string label(name_of(command));
      made.shown.push_back(setting::shown_child(std::string(key) + "." + label, child, label));
    }
    return made;
  }

  static void require_a_child(const config::Reading& in) {
    const auto is_given = [&](const char* key) { return static_cast<bool>(in.siblings[key]); };
    if (!in.value &&
        std::ranges::none_of(std::array{"read", "write", "delete", "commands"}, is_given)) {
      in.value.fail("is required when the route has no other child");
    }
  }
};

/// Chooses a child by what the request does. Children may share a server without sharing a
/// connection to it, so order is not kept.
class OperationRoute::Running final : public Route {
 public:
  Running(const OperationRoute& settings, const RouteParts& parts)
      : Route(parts.context), read_only_(settings.is_read_only()) {
    const auto choose = [&](const config::RoutePtr& given, const config::RoutePtr& general) {
      const config::RoutePtr& child = given ? given : general;
      const Ptr to = parts.child_or_refusal(child, "no route for this command");
      if (refuses(child)) {
        refusals_.insert(to.get());
      }
      return std::ranges::count(children(), to) != 0 ? to.get() : &adopt(to);
    };
    read_ = choose(settings.read, settings.fallback);
    write_ = choose(settings.write, settings.fallback);
    remove_ = settings.remove ? choose(settings.remove, nullptr) : write_;
    for (const auto& [command, route] : settings.commands) {
      commands_[static_cast<std::size_t>(command)] = choose(route, nullptr);
    }
  }

  void send(Call& call) override { select(call.request).send(call); }
  /// A write that is refused here has been missed by the child that takes the key's reads.
  Route& taker_of(const Request& request) override {
    Route& child = select(request);
    return refusals_.contains(&child) ? *this : child.taker_of(request);
  }

  void collect(FlushTargets& targets) const override {
    if (targets.only_listed) {
      select({.command = Command::get}).collect(targets);
      return;
    }
    if (read_only_) {
      targets.refusal = Reply::invalid("flush_all not allowed: the route is read-only");
    }
    Route::collect(targets);
  }

 private:
  Route& select(const Request& request) const {
    if (Route* named = commands_[static_cast<std::size_t>(request.command)]) {
      return *named;
    }
    if (request.operation() == Operation::remove) {
      return *remove_;
    }
    return request.is_write() ? *write_ : *read_;
  }

  void descend(const Request& request, Walk& walk) const override {
    select(request).walk(request, walk);
  }

  Route* read_ = nullptr;
  Route* write_ = nullptr;
  Route* remove_ = nullptr;
  std::array<Route*, static_cast<std::size_t>(Command::stats) + 1> commands_{};
  std::set<const Route*> refusals_;
  bool read_only_;
};

template config::RouteType config::route_type<OperationRoute>();

}  // namespace keyway
