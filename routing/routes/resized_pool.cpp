#include "routing/routes/resized_pool.hpp"

#include <algorithm>
#include <map>

#include "routing/copying/mover.hpp"
#include "routing/core/reserved_keys.hpp"
#include "routing/routes/ends.hpp"

namespace keyway {
namespace {

Backend& backend_of(const Route& former) {
  return *static_cast<const PlaceRoute&>(former).backend;
}

/// One server of a former layout.
class FormerServer final : public PlaceRoute {
 public:
  FormerServer(const PoolRoute& pool, std::shared_ptr<FormerLayout> layout, std::size_t index,
               std::shared_ptr<Backend> server)
      : PlaceRoute({pool.name(), layout->pool().servers[index].name}, std::move(server),
                   pool.context()),
        layout_(std::move(layout)),
        index_(index) {
    is_trusted();
  }

  /// Its tokens must be good for nothing on the key's present server.
  void send(Call& call) override { backend->send(call, Backend::Tokens::tagged); }
  void collect(FlushTargets& targets) const override {
    if (is_trusted() || (backend->available() && !targets.only_listed)) {
      targets.former.push_back(backend);
    }
  }

  bool is_trusted() const {
    if (!backend->available()) {
      layout_->restrict(index_, FormerLayout::Use::delete_only);
    }
    return layout_->use_of(index_) == FormerLayout::Use::read;
  }

 private:
  std::shared_ptr<FormerLayout> layout_;
  std::size_t index_;
};

class ResizedPool final : public Route {
 public:
  ResizedPool(const std::shared_ptr<PoolRoute>& pool, const std::vector<FormerServers>& formers,
              bool shared)
      : Route(pool->context(), {pool}),
        pool_(*pool),
        mover_(*this, pool_, Repairer(context(), {.is_shared = shared, .heeds_own_marks = false}),
               {.place = hash_bytes(pool->name()),
                // Beside a write of the next plan, each would delete what the other has stored.
                .one_at_a_time = formers.front().layout->tense() == FormerLayout::Tense::future,
                .are_one = std::bind_front(&ResizedPool::are_one, this)}) {
    for (const FormerServers& former : formers) {
      Era& era = eras_.emplace_back(Era{former.layout});
      for (const std::shared_ptr<Backend>& backend : former.backends) {
        era.servers.push_back(
            backend ? std::make_shared<FormerServer>(pool_, era.layout, era.servers.size(), backend)
                    : nullptr);
      }
    }
  }

  void send(Call& call) override {
    if (Mover::Sources formers = formers_of(call.request.key); !formers.all.empty()) {
      mover_.send(call, std::move(formers));
    } else {
      pool_.send(call);
    }
  }

  void forget(const Key& key, Forget why) override {
    const Routes formers = formers_of(key).all;
    why = formers.empty() ? why : everywhere(why);
    pool_.forget(key, why);
    for (const Ptr& former : formers) {
      former->forget(key, why);
    }
  }

  void collect(FlushTargets& targets) const override {
    pool_.collect(targets);
    for (const Era& era : eras_) {
      for (const std::shared_ptr<FormerServer>& server : era.servers) {
        if (server) {
          server->collect(targets);
        }
      }
    }
  }

 private:
  struct Era {
    std::shared_ptr<FormerLayout> layout;
    std::vector<std::shared_ptr<FormerServer>> servers;
  };

  /// The servers other than its owner that have had a key, the latest first.
  Mover::Sources formers_of(const Key& key) const {
    Mover::Sources formers;
    const ServerId owner = pool_.owner_of(key).id();
    for (const Era& era : eras_) {
      const std::optional<std::size_t> index = era.layout->server_of(key);
      FormerServer* server = index ? era.servers[*index].get() : nullptr;
      const auto is_same = [server](const Ptr& other) {
        return backend_of(*other).id() == server->backend->id();
      };
      if (server == nullptr || server->backend->id() == owner ||
          std::ranges::any_of(formers.all, is_same)) {
        continue;
      }
      formers.all.push_back(era.servers[*index]);
      if (server->is_trusted() &&
          context().scheduler.now() < era.layout->ended() + pool_.settings().resize) {
        formers.readable.push_back(era.servers[*index]);
      }
    }
    return formers;
  }

  void descend(const Request& request, Walk& walk) const override {
    pool_.walk(request, walk);
    if (walk.every_place) {
      for (const Ptr& source : formers_of(request.key).readable) {
        source->walk(request, walk);
      }
    }
  }

  /// Whether both lead to the same items, as two spellings of an address do, or two routers before
  /// one fleet. The delete would then remove what has just been written. Nothing if they do not
  /// say.
  Async<std::optional<bool>> are_one(Route& source, const Key& key, ServerId written) {
    // A stand-in has taken the write under another key.
    Backend& owner = pool_.owner_of(key);
    Backend* const present = owner.id() == written ? &owner : nullptr;
    Backend& former = backend_of(source);
    const std::pair pair(written, former.id());
    if (present == nullptr || pair.first == pair.second) {
      co_return present != nullptr;
    }
    if (const auto known = are_one_.find(pair); known != are_one_.end()) {
      co_return known->second;
    }
    if (!former.available()) {
      co_return std::nullopt;
    }
    Subcall probe({.command = Command::add,
                   .mode = StoreMode::add,
                   .expiry = Expiry{comparing_ttl.count()},
                   .key = key_for_comparing(context().ids.next())},
                  {.own = true});
    co_await probe.ask(*present);
    if (!probe.reply.ok()) {
      co_return std::nullopt;
    }
    probe.request = {.command = Command::remove, .key = probe.request.key};
    co_await probe.ask(former);
    const bool same = probe.reply.ok();
    if (probe.reply.status == Status::not_found) {
      co_await probe.ask(*present);
    }
    if (!probe.reply.ok()) {
      co_return std::nullopt;
    }
    are_one_.emplace(pair, same);
    co_return same;
  }

  PoolRoute& pool_;
  std::vector<Era> eras_;
  Mover mover_;
  std::map<std::pair<ServerId, ServerId>, bool> are_one_;
};

}  // namespace

Route::Ptr make_resized_pool(const std::shared_ptr<PoolRoute>& pool,
                             const std::vector<FormerServers>& formers, bool shared) {
  pool->set_label("with its present servers");
  return std::make_shared<ResizedPool>(pool, formers, shared);
}

}  // namespace keyway
