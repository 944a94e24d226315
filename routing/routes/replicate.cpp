#include "routing/routes/replicate.hpp"

#include <algorithm>

#include "routing/config/text.hpp"
#include "routing/copying/replica_reader.hpp"
#include "routing/copying/replica_writer.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {
namespace {

std::vector<std::uint64_t> replica_names(const ReplicateRoute& settings) {
  std::vector<std::uint64_t> names(settings.to.size());
  std::ranges::transform(settings.to, names.begin(), [](const config::RoutePtr& replica) {
    return hash_bytes(replica->settings ? replica->path : "pools." + replica->pool);
  });
  return names;
}

ReplicaWriter::Rules write_rules(const ReplicateRoute& settings, const config::Config& config) {
  std::string paths;
  for (const config::RoutePtr& replica : settings.to) {
    paths.append(replica->path).append("\n");
  }
  const bool trails = settings.wait == ReplicateRoute::Wait::min_acks;
  return {.min_acks = settings.min_acks,
          .first_only = settings.conditional_writes == config::ConditionalWrites::fail,
          .shared = config::is_shared(config, settings.to),
          .identity = hash_bytes(paths),
          .prefer = settings.prefer,
          .trailing_bytes = trails ? std::optional(config.limits.buffer_bytes / 16) : std::nullopt};
}

ReplicaReader::Rules read_rules(const ReplicateRoute& settings) {
  return {.policy = settings.read,
          .prefer = settings.prefer,
          .takes_miss = settings.on_miss == ReplicateRoute::OnMiss::miss,
          .repairs = settings.repair,
          .hedge = settings.hedge};
}

}  // namespace

/// Keeps every key on all children.
class ReplicateRoute::Running final : public Route {
 public:
  Running(const ReplicateRoute& settings, const RouteParts& parts)
      : Route(parts.children(settings.to), Manner::repairing),
        prefer_(settings.prefer),
        onward_(settings.on_miss == OnMiss::miss && settings.read == ReadPolicy::prefer &&
                        settings.prefer == 0
                    ? Onward::after_failure
                    : Onward::after_miss),
        lags_(replica_names(settings), parts.context),
        repairer_(parts.context, settings.fill_ttl, config::is_shared(parts.config, settings.to),
                  settings.on_miss == OnMiss::miss && settings.wait == Wait::min_acks),
        reader_(*this, children(), read_rules(settings), lags_, repairer_, parts.context),
        writer_(*this, children(), write_rules(settings, parts.config), lags_, repairer_,
                parts.context) {}

  void send(Call& call) override {
    if (call.request.is_write()) {
      writer_.send(call);
    } else {
      reader_.send(call);
    }
  }

  void forget(const Key& key, Forget why) override {
    Route::forget(key, why);
    if (why != Forget::trailing_write) {
      lags_.spoil(key);
    }
  }

 private:
  void descend(const Request& request, Walk& walk) const override {
    if (walk.every_place) {
      descend_in_turn(request, walk, onward_);
      return;
    }
    if (!request.is_write()) {
      children()[ReplicaReader::needs_authority(request) ? 0 : prefer_]->walk(request, walk);
      return;
    }
    for (const Ptr& child : children()) {
      child->walk(request, walk);
    }
  }

  std::size_t prefer_;
  Onward onward_;
  ReplicaLags lags_;
  Repairer repairer_;
  ReplicaReader reader_;
  ReplicaWriter writer_;
};

std::string ReplicateRoute::hazard(const config::Config& config,
                                   const config::Route& /*self*/) const {
  if (!config::reaches_pool_without_meta(config, to)) {
    return {};
  }
  return fill_ttl
             ? "only a meta pool can tell TTLs, so an item that is in use as it expires can be "
               "copied back with fill_ttl_s, again and again"
             : "only a meta pool can tell TTLs, so no item is copied from the others to a "
               "replica that has lost it; leave their protocol out if you can";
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
