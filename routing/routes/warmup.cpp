#include <array>

#include "routing/config/overlap.hpp"
#include "routing/copying/mover.hpp"
#include "routing/copying/near_tier.hpp"
#include "routing/copying/repair.hpp"
#include "routing/placement/placement.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct WarmupRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "warmup";
  static constexpr std::string_view sentence = "Fills a cold route from a warm one on each miss.";
  static constexpr config::Role role = config::Role::copies;

  enum class Writes : std::uint8_t { to, from };
  enum class FailedRead : std::uint8_t { error, from };

  /// A near tier's `max_ttl`, unless one is given.
  static constexpr std::chrono::seconds near_ttl{5};

  config::RoutePtr to;
  config::RoutePtr from;
  std::optional<std::chrono::seconds> fill_ttl;
  std::chrono::seconds max_ttl{0};
  Writes writes = Writes::to;
  FailedRead on_failure = FailedRead::error;

  config::Settings declare() override {
    static constexpr auto sides = std::to_array<setting::Words>({"to", "from"});
    static constexpr auto failures = std::to_array<setting::Words>({"error", "from"});
    return {setting::child("to", to, "The cold route.").required(),
            setting::child("from", from, "The warm route. By default writes invalidate it.")
                .required()
                .then(setting::distinct(from, to)),
            declare_fill_ttl(fill_ttl),
            setting::whole("max_ttl_s", max_ttl, {0, setting::longest_ttl_s},
                           "The longest that a copy is served. 0 is no cap, and the default but "
                           "for a near tier's 5.")
                .without_default()
                .on_page("copies up to ", " s")
                .hidden_if(max_ttl.count() == 0),
            setting::choice("writes", writes, "child", sides,
                            "The child that takes writes. The key is deleted from the other.")
                .then([this](const config::Reading& in) {
                  if (writes == Writes::from && !in.siblings["max_ttl_s"]) {
                    max_ttl = near_ttl;
                  }
                })
                .on_page("write ")
                .hidden_if(writes == Writes::to),
            setting::choice("on_failure", on_failure, "policy", failures,
                            "When the cold route fails, a read fails too, or asks the warm one.")
                .hidden_if(on_failure == FailedRead::error)};
  }

  config::Nature nature(const config::Route& /*self*/) const override {
    const bool is_near = writes == Writes::from;
    // Each host has a near server of its own, which can neither keep nor share notes for others.
    return {.goes_by_key = true,
            .spans = !is_near,
            .copies = is_near ? config::Copies::on_reads : config::Copies::on_writes,
            .covered = {is_near ? to.get() : from.get()},
            .lets_pools_meet = true,
            .loss = is_near && max_ttl.count() == 0
                        ? "with max_ttl_s 0, a copy hides the writes of other hosts until its item "
                          "would have expired, which may be never"
                        : ""};
  }

  std::string advice(const config::Route& /*self*/,
                     const config::TraitsByPath& all) const override {
    if (!fill_ttl && !all.at(from->path).tells_ttls) {
      return "only a meta pool can tell TTLs, so no item is copied from the others; leave their "
             "protocol out, or give fill_ttl_s";
    }
    return {};
  }
};

namespace {

/// Tells which server of a pool has a key.
class Owners {
 public:
  explicit Owners(const config::Pool& pool) : placement_(pool) {
    for (const config::Server& server : pool.servers) {
      ids_.push_back(server_id(server.address.text()));
    }
  }

  ServerId of(const Key& key) const { return ids_[placement_.owner(key)]; }

 private:
  Placement placement_;
  std::vector<ServerId> ids_;
};

}  // namespace

/// Moves keys from `from` to `to` as they are used, or keeps a near tier.
class WarmupRoute::Running final : public Route {
 public:
  Running(const WarmupRoute& settings, const RouteParts& parts)
      : Route(parts.context, parts.children({settings.to, settings.from})) {
    const Repairer repairer(context(), {.fill_ttl = settings.fill_ttl,
                                        .max_ttl = settings.max_ttl,
                                        .is_shared = parts.traits_of(*settings.to).is_shared});
    if (settings.writes == Writes::from) {
      near_.emplace(*this, to_, from_, repairer);
    } else {
      mover_.emplace(*this, to_, repairer,
                     Mover::Rules{.place = hash_bytes(parts.self.path),
                                  .passes_failure = settings.on_failure == FailedRead::from});
    }
    if (config::has_meeting_pools(parts.config, parts.self)) {
      to_owners_.emplace(parts.config.pools.at(settings.to->pool));
      from_owners_.emplace(parts.config.pools.at(settings.from->pool));
    }
  }

  void send(Call& call) override {
    if (has_one_place(call.request.key)) {
      (near_ ? from_ : to_).send(call);
    } else if (near_) {
      near_->send(call);
    } else if (mover_) {
      mover_->send(call, {{children().back()}, {children().back()}});
    }
  }

  void forget(const Key& key, Forget why) override { Route::forget(key, everywhere(why)); }
  Absence absence(const Key& key) const override { return (near_ ? from_ : to_).absence(key); }

  void collect(FlushTargets& targets) const override {
    near_&& targets.only_listed ? from_.collect(targets) : Route::collect(targets);
  }

 private:
  /// Whether both pools have the key on the same server, where there is nothing to copy or delete.
  bool has_one_place(const Key& key) const {
    return to_owners_ && from_owners_ && to_owners_->of(key) == from_owners_->of(key);
  }

  void descend(const Request& request, Walk& walk) const override {
    // A near tier's copies are no items of their own.
    if (near_ && (walk.every_place || !NearTier::takes(request))) {
      from_.walk(request, walk);
    } else {
      descend_in_turn(request, walk, Onward::after_miss);
    }
  }

  Route& to_ = *children().front();
  Route& from_ = *children().back();
  /// It has one of these two.
  std::optional<Mover> mover_;
  std::optional<NearTier> near_;
  /// Only for pools that have a server in common.
  std::optional<Owners> to_owners_;
  std::optional<Owners> from_owners_;
};

template config::RouteType config::route_type<WarmupRoute>();

}  // namespace keyway
