#include <algorithm>
#include <array>

#include "routing/config/text.hpp"
#include "routing/copying/read_order.hpp"
#include "routing/copying/replica_reader.hpp"
#include "routing/copying/replica_writer.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct ReplicateRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "replicate";
  static constexpr std::string_view sentence = "Writes to all children and reads from one.";
  static constexpr config::Role role = config::Role::copies;

  enum class Wait : std::uint8_t { all, min_acks };
  using OnMiss = ReplicaReader::OnMiss;

  std::vector<config::RoutePtr> to;
  std::size_t min_acks = 1;
  Wait wait = Wait::all;
  ReplicaReader::Rules reads;
  std::optional<std::chrono::seconds> fill_ttl;
  config::ConditionalWrites conditional_writes = config::ConditionalWrites::stand_in;

  config::Settings declare() override {
    static constexpr auto waits = std::to_array<setting::Words>({"all", "min_acks"});
    static constexpr auto policies = std::to_array<setting::Words>({"prefer", "spread", "fastest"});
    static constexpr auto misses = std::to_array<setting::Words>({"next", "miss"});
    return {setting::children("to", to, "The replicas. The first healthy one decides."),
            declare_count("min_acks", min_acks, 1, "Replicas that must take a write.")
                .on_page("min_acks "),
            setting::choice("wait", wait, "policy", waits,
                            "A write is answered when all replicas have it, or min_acks of them.")
                .on_page("wait for ")
                .hidden_if(wait == Wait::all),
            setting::choice("read", reads.policy, "policy", policies,
                            "Reads go first to one replica, to each in turn, or to the fastest.")
                .on_page("read ")
                .hidden_if(reads.policy == ReadPolicy::prefer),
            declare_prefer("prefer", "The replica to read first: its name, or its index from 0."),
            setting::choice("on_miss", reads.on_miss, "policy", misses,
                            "After a miss a read goes to the next replica, or ends.")
                .hidden_if(reads.on_miss == OnMiss::next),
            setting::whole("hedge_ms", reads.hedge, {0, setting::hour_ms},
                           "A read that has waited this long also asks the next replica. 0 is off.")
                .on_page("hedge after ", " ms")
                .hidden_if(reads.hedge.count() == 0),
            setting::flag("repair", reads.repairs, "Copy an item to a replica that missed it."),
            declare_fill_ttl(fill_ttl),
            setting::conditional_writes(conditional_writes)};
  }
  config::Nature nature(const config::Route& self) const override {
    return {.goes_by_key = true,
            .spans = true,
            .copies = config::Copies::on_writes,
            .first_only = conditional_writes == config::ConditionalWrites::fail,
            .children_needed = min_acks,
            .covered = config::first_children(self, to.size())};
  }

  std::string advice(const config::Route& self, const config::TraitsByPath& all) const override {
    if (all.at(self.path).tells_ttls) {
      return {};
    }
    return fill_ttl
               ? "only a meta pool can tell TTLs, so an item that is in use as it expires can be "
                 "copied back with fill_ttl_s, again and again"
               : "only a meta pool can tell TTLs, so no item is copied from the others to a "
                 "replica that has lost it; leave their protocol out if you can";
  }

  /// A number that counts replicas, from `first` on.
  config::Setting declare_count(std::string_view key, std::size_t& target, std::int64_t first,
                                std::string_view meaning) {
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
  config::Setting declare_prefer(std::string_view key, std::string_view meaning) {
    config::Setting made = declare_count(key, reads.prefer, 0, meaning);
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
        reads.prefer = named - names.begin();
      } else if (given.find_first_not_of("0123456789") == std::string_view::npos) {
        read_index(in);
      } else {
        std::erase(names, "");
        in.value.unknown("child", in.value.text(), names);
      }
    };
    return made;
  }
};

namespace {

std::vector<std::uint64_t> replica_names(const ReplicateRoute& settings) {
  std::vector<std::uint64_t> names(settings.to.size());
  std::ranges::transform(settings.to, names.begin(), [](const config::RoutePtr& replica) {
    return hash_bytes(replica->settings ? replica->path : "pools." + replica->pool);
  });
  return names;
}

}  // namespace

/// Keeps every key on all children.
class ReplicateRoute::Running final : public Route {
 public:
  Running(const ReplicateRoute& settings, const RouteParts& parts)
      : Route(parts.context, parts.children(settings.to)),
        reads_(settings.reads),
        replicas_{*this, children(), replica_names(settings),
                  Repairer(context(), {.fill_ttl = settings.fill_ttl,
                                       .is_shared = parts.traits_of(parts.self).is_shared,
                                       .trusts_miss = reads_.on_miss == OnMiss::miss &&
                                                      settings.wait == Wait::min_acks,
                                       .trails = settings.wait == Wait::min_acks})},
        reader_(replicas_, settings.reads),
        writer_(replicas_, settings.min_acks, settings.reads.prefer,
                parts.early_answers(*this, settings.wait == Wait::min_acks)) {}

  void send(Call& call) override {
    if (call.request.is_write()) {
      writer_.send(call);
    } else {
      reader_.send(call);
    }
  }

  void forget(const Key& key, Forget why) override {
    Route::forget(key, everywhere(why));
    if (why != Forget::hot_copies && why != Forget::delete_missed_elsewhere) {
      replicas_.spoil(key);
    }
  }

 private:
  void descend(const Request& request, Walk& walk) const override {
    if (walk.every_place) {
      const bool ends_at_first = reads_.on_miss == OnMiss::miss &&
                                 reads_.policy == ReadPolicy::prefer && reads_.prefer == 0;
      descend_in_turn(request, walk, ends_at_first ? Onward::after_failure : Onward::after_miss);
      return;
    }
    if (!request.is_write()) {
      children()[ReplicaReader::needs_authority(request) ? 0 : reads_.prefer]->walk(request, walk);
      return;
    }
    for (const Ptr& child : children()) {
      child->walk(request, walk);
    }
  }

  ReplicaReader::Rules reads_;
  ReplicaSet replicas_;
  ReplicaReader reader_;
  ReplicaWriter writer_;
};

template config::RouteType config::route_type<ReplicateRoute>();

}  // namespace keyway
