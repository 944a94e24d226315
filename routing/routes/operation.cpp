#include <algorithm>
#include <array>

#include "routing/routes/routes.hpp"

namespace keyway {
namespace {

constexpr std::size_t command_count = static_cast<std::size_t>(Command::stats) + 1;

/// The children, with every gap filled from the next more general one.
struct Choices {
  Route::Ptr read;
  Route::Ptr write;
  Route::Ptr remove;
  std::array<Route::Ptr, command_count> commands;
  /// Every write and delete is refused.
  bool read_only = false;

  std::vector<Route::Ptr> distinct() const {
    std::vector<Route::Ptr> all{read, write, remove};
    all.insert(all.end(), commands.begin(), commands.end());
    std::vector<Route::Ptr> routes;
    for (const Route::Ptr& route : all) {
      if (std::ranges::find(routes, route) == routes.end()) {
        routes.push_back(route);
      }
    }
    return routes;
  }
};

/// Chooses a child by what the request does. Children may share a server without sharing a
/// connection to it, so order is not kept.
class ByOperation final : public Route {
 public:
  explicit ByOperation(Choices choices)
      : Route(choices.distinct(), Manner::stepwise), choices_(std::move(choices)) {}

  void send(Call& call) override { select(call.request).send(call); }

  void collect(FlushTargets& targets) const override {
    if (choices_.read_only) {
      targets.refusal = Reply::invalid("flush_all not allowed: the route is read-only");
    }
    Route::collect(targets);
  }

 private:
  Route& select(const Request& request) const {
    if (const Ptr& named = choices_.commands[static_cast<std::size_t>(request.command)]) {
      return *named;
    }
    if (request.operation() == Operation::remove) {
      return *choices_.remove;
    }
    return request.is_write() ? *choices_.write : *choices_.read;
  }

  void descend(const Request& request, Walk& walk) const override {
    select(request).walk(request, walk);
  }

  Choices choices_;
};

bool is_read_only(const config::OperationRoute& settings) {
  const auto refuses = [](const config::RoutePtr& route) {
    return !route || std::holds_alternative<config::ErrorRoute>(route->kind);
  };
  return refuses(settings.write ? settings.write : settings.fallback) && refuses(settings.remove) &&
         std::ranges::all_of(settings.commands, [&](const auto& each) {
           return !Request{.command = each.first}.is_write() || refuses(each.second);
         });
}

}  // namespace

Route::Ptr make_route(const config::OperationRoute& settings, const MakeChild& child) {
  const auto child_or = [&](const config::RoutePtr& route, const Route::Ptr& otherwise) {
    return route ? child(route) : otherwise;
  };
  const Route::Ptr fallback =
      child_or(settings.fallback, make_route(config::ErrorRoute{"no route for this command"}));
  Choices choices{.read_only = is_read_only(settings)};
  choices.read = child_or(settings.read, fallback);
  choices.write = child_or(settings.write, fallback);
  choices.remove = child_or(settings.remove, choices.write);
  for (const auto& [command, route] : settings.commands) {
    choices.commands[static_cast<std::size_t>(command)] = child(route);
  }
  return std::make_shared<ByOperation>(std::move(choices));
}

}  // namespace keyway
