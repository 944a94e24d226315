#include "routing/routes/replicate.hpp"

#include <algorithm>

#include "routing/config/text.hpp"
#include "routing/copying/replica_writer.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {
namespace {

ReplicaWriter::Rules rules_of(const ReplicateRoute& settings, const config::Config& config) {
  std::string paths;
  for (const config::RoutePtr& replica : settings.to) {
    paths.append(replica->path).append("\n");
  }
  return {.min_acks = settings.min_acks,
          .first_only = settings.conditional_writes == config::ConditionalWrites::fail,
          .shared = config::is_shared(config, settings.to),
          .identity = hash_bytes(paths)};
}

}  // namespace

/// Keeps every key on all children. A read goes to one, and on to the others after a miss or a
/// failure.
class ReplicateRoute::Running final : public Route {
 public:
  Running(const ReplicateRoute& settings, const RouteParts& parts)
      : Route(parts.children(settings.to), Manner::repairing),
        settings_(settings),
        repairer_(parts.context, settings.fill_ttl, config::is_shared(parts.config, settings.to)),
        writer_(*this, children(), rules_of(settings, parts.config), repairer_, parts.context),
        context_(parts.context) {}

  void send(Call& call) override {
    if (call.request.is_write()) {
      writer_.send(call);
    } else {
      answer(call, read(call));
    }
  }

 private:
  using Places = std::vector<Route*, transit::Allocator<Route*>>;

  /// CAS and recache tokens are only worth having from the authority.
  static bool needs_authority(const Request& read) { return read.want.cas || read.recache; }

  /// The preferred child first, then the others in their order.
  Route& reader(const Request& read, std::size_t turn) const {
    const std::size_t first = needs_authority(read) ? 0 : settings_.prefer;
    return *children()[turn == 0 ? first : turn - (turn <= first ? 1 : 0)];
  }

  Async<Reply> read(const Call& call) {
    Subcall attempt(call.request, call.spread());
    Places empty;
    Reply miss;
    bool unsure = false;
    for (std::size_t turn = 0; turn < children().size(); ++turn) {
      Route& replica = reader(call.request, turn);
      co_await attempt.ask(replica);
      if (attempt.reply.ok()) {
        if (settings_.repair && !empty.empty() && !attempt.reply.won && !call.directives.own) {
          co_return co_await repair(attempt, replica, empty);
        }
        co_return std::move(attempt.reply);
      }
      unsure = unsure || attempt.reply.unsure;
      if (attempt.reply.status == Status::not_found) {
        empty.push_back(&replica);
        miss = attempt.reply;
      }
    }
    Reply& reply = empty.empty() ? attempt.reply : miss;
    reply.unsure = unsure;
    co_return std::move(reply);
  }

  /// Whoever holds the lock is writing or repairing the key already, so this does not wait for it.
  Async<Reply> repair(Subcall& read, Route& source, const Places& empty) {
    Reply hit = std::move(read.reply);
    KeyLock lock(context_.locks, context_.scheduler, read.directives, KeyLock::Mode::exclusive);
    if (!lock.try_acquire()) {
      co_return hit;
    }
    for (Route* replica : empty) {
      const bool decides = replica == children().front().get();
      co_await repairer_.fill(*replica, source, read,
                              decides ? Repairer::Target::decides : Repairer::Target::follows);
    }
    if (needs_authority(read.request)) {
      co_await read.ask(*empty.front());
      if (read.reply.ok()) {
        co_return std::move(read.reply);
      }
    }
    co_return hit;
  }

  void descend(const Request& request, Walk& walk) const override {
    if (!request.is_write()) {
      reader(request, 0).walk(request, walk);
      return;
    }
    for (const Ptr& child : children()) {
      child->walk(request, walk);
    }
  }

  ReplicateRoute settings_;
  Repairer repairer_;
  ReplicaWriter writer_;
  RouteContext context_;
};

std::string ReplicateRoute::hazard(const config::Config& config,
                                   const config::Route& /*self*/) const {
  for (const auto& [path, route] : config::routes_under(to)) {
    if (route->is(config::Role::pool) &&
        config.pools.at(route->pool).upstream.protocol != Protocol::meta) {
      return "only a meta pool can tell TTLs, so an item that is in use as it expires can be "
             "copied back with fill_ttl_s, again and again";
    }
  }
  return {};
}

config::Setting ReplicateRoute::declare_count(std::string_view key, std::size_t& target,
                                              std::int64_t first, std::string_view meaning) {
  const auto among = [=, &target](std::int64_t count) {
    return setting::whole(key, target, {first, first + count - 1}, meaning);
  };
  config::Setting made = among(setting::most_children);
  made.read = [this, among](const config::Reading& in) {
    if (!to.empty()) {
      among(std::ssize(to)).read(in);
    }
  };
  return made;
}

/// A child's name wins over an index that is spelled the same.
config::Setting ReplicateRoute::declare_prefer(std::string_view key, std::string_view meaning) {
  config::Setting made = declare_count(key, prefer, 0, meaning);
  made.rules = R"("type": ["string", "integer"], "minimum": 0, "maximum": )" +
               std::to_string(setting::most_children - 1);
  made.read = [this, read_index = made.read](const config::Reading& in) {
    if (to.empty() || !in.value.is(config::Node::Kind::string)) {
      read_index(in);
      return;
    }
    const std::string_view given = config::trim(in.value.text());
    std::vector<std::string_view> names;
    for (const config::Value& item : in.siblings["to"].items()) {
      names.push_back(config::trim(item.text()));
    }
    if (const auto named = std::ranges::find(names, given);
        named != names.end() && !given.empty()) {
      prefer = named - names.begin();
    } else if (given.find_first_not_of("0123456789") == std::string_view::npos) {
      read_index(in);
    } else {
      std::erase(names, "");
      in.value.unknown("child", in.value.text(), names);
    }
  };
  return made;
}

template config::RouteType config::route_type<ReplicateRoute>();

}  // namespace keyway
