#include "routing/routes/resized_pool.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "routing/copying/repair.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/note_barrier.hpp"
#include "routing/core/reserved_keys.hpp"

namespace keyway {
namespace {

/// One server of a former layout.
class FormerServer final : public Route {
 public:
  FormerServer(std::string pool, std::shared_ptr<FormerLayout> layout, std::size_t index,
               std::shared_ptr<Backend> its_backend)
      : Route({}, Manner::direct),
        backend(std::move(its_backend)),
        pool_(std::move(pool)),
        layout_(std::move(layout)),
        index_(index) {
    is_trusted();
  }

  /// Its tokens must be good for nothing on the key's present server.
  void send(Call& call) override { backend->send(call, Backend::Tokens::tagged); }
  void forget(const Key& key, Forget why) override { backend->forget(key, why); }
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

  std::shared_ptr<Backend> backend;

 private:
  void descend(const Request& request, Walk& walk) const override {
    walk.places.push_back({pool_, layout_->pool().servers[index_].name,
                           std::string(request.key.view()), backend.get()});
  }

  std::string pool_;
  std::shared_ptr<FormerLayout> layout_;
  std::size_t index_;
};

class ResizedPool final : public Route {
 public:
  ResizedPool(const std::shared_ptr<PoolRoute>& pool, const std::vector<FormerServers>& formers,
              bool shared, const RouteContext& context)
      : Route({pool}, Manner::repairing),
        pool_(*pool),
        lock_salt_(hash_bytes(pool->name())),
        repairer_(context, std::nullopt, shared),
        context_(context) {
    repairer_.ignore_own_marks();
    for (const FormerServers& former : formers) {
      Era& era = eras_.emplace_back(Era{former.layout});
      for (const std::shared_ptr<Backend>& backend : former.backends) {
        if (backend && pool_.server_with(backend->id()) == nullptr) {
          outside_.insert(backend.get());
        }
        era.servers.push_back(backend ? std::make_shared<FormerServer>(pool->name(), era.layout,
                                                                       era.servers.size(), backend)
                                      : nullptr);
      }
    }
  }

  void send(Call& call) override {
    if (call.request.is_write()) {
      retire_outside(call.request.key);
    }
    Formers formers = formers_of(call.request.key);
    if (formers.all.empty()) {
      pool_.send(call);
    } else if (call.request.is_write()) {
      answer(call, write(call, std::move(formers)));
    } else {
      answer(call, read(call, std::move(formers)));
    }
  }

  void forget(const Key& key, Forget why) override {
    pool_.forget(key, why);
    if (why != Forget::trailing_write) {
      retire_outside(key);
    }
    for (FormerServer* former : formers_of(key).all) {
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
  struct Formers {
    std::vector<FormerServer*, transit::Allocator<FormerServer*>> all;
    /// Those of them that a miss may be filled from.
    std::vector<Ptr, transit::Allocator<Ptr>> sources;
  };

  Formers formers_of(const Key& key) const {
    Formers formers;
    const ServerId owner = pool_.owner_of(key).id();
    for (const Era& era : eras_) {
      const std::optional<std::size_t> index = era.layout->server_of(key);
      FormerServer* server = index ? era.servers[*index].get() : nullptr;
      const auto is_same = [server](const FormerServer* other) {
        return other->backend->id() == server->backend->id();
      };
      if (server == nullptr || server->backend->id() == owner ||
          std::ranges::any_of(formers.all, is_same)) {
        continue;
      }
      formers.all.push_back(server);
      if (server->is_trusted() &&
          context_.scheduler.now() < era.layout->ended() + pool_.settings().resize) {
        formers.sources.push_back(era.servers[*index]);
      }
    }
    return formers;
  }

  /// The pool sees to the stand-in copies on its own servers.
  void retire_outside(const Key& key) const {
    if (!outside_.empty() && (*outside_.begin())->stand_ins_anywhere()) {
      for (Backend* server : outside_) {
        server->forget(key, Forget::stand_in);
      }
    }
  }

  /// A lock of this pool's own: the routes above may hold theirs in a mode that lets writes
  /// overlap.
  Directives locking(const Key& key) const { return {.lock = key.hash() ^ lock_salt_}; }

  void descend(const Request& request, Walk& walk) const override {
    pool_.walk(request, walk);
    if (walk.every_place) {
      for (const Ptr& source : formers_of(request.key).sources) {
        source->walk(request, walk);
      }
    }
  }

  Async<Reply> read(const Call& call, Formers formers) {
    Subcall attempt(call.request, call.directives);
    co_await attempt.ask(pool_);
    if (attempt.reply.status != Status::not_found || formers.sources.empty()) {
      co_return std::move(attempt.reply);
    }
    Subcall former(call.request, unmarked(call));
    Route* source = nullptr;
    bool unsure = false;
    for (auto each = formers.sources.begin(); each != formers.sources.end() && !source; ++each) {
      co_await former.ask(**each);
      source = former.reply.ok() ? each->get() : nullptr;
      unsure = unsure || former.reply.unsure;
    }
    // Such a read is followed by a write that must find the same item.
    const bool must_move = call.directives.own || call.request.want.cas;
    if (source != nullptr && !former.reply.won) {
      context_.counters.add(Count::resize_fills, call.directives.own ? 0 : 1);
      const Repairer::Outcome outcome = co_await fill(*source, attempt, must_move);
      if (outcome == Repairer::Outcome::ttl_unknown) {
        co_return std::move(former.reply);  // Writes go there too.
      }
    }
    // A write may have taken the key from one server to the other between the two questions.
    if (source == nullptr || must_move) {
      co_await attempt.ask(pool_);
    }
    if (source != nullptr && !attempt.reply.ok() && !call.directives.own) {
      co_return std::move(former.reply);
    }
    attempt.reply.unsure = attempt.reply.unsure || (unsure && !attempt.reply.ok());
    co_return std::move(attempt.reply);
  }

  Async<Repairer::Outcome> fill(Route& source, const Call& about, bool waits) {
    // A route above holds only its own lock while it writes elsewhere and has the key forgotten.
    Directives above = about.spread();
    Directives here = locking(about.request.key);
    KeyLock outer(context_.locks, context_.scheduler, above, KeyLock::Mode::exclusive);
    KeyLock inner(context_.locks, context_.scheduler, here, KeyLock::Mode::exclusive);
    for (KeyLock* lock : {&outer, &inner}) {
      bool has_lock = false;
      if (waits) {
        has_lock = co_await lock->acquire();
      } else {
        has_lock = lock->try_acquire();
      }
      if (!has_lock) {
        co_return Repairer::Outcome::contested;
      }
    }
    co_return co_await repairer_.fill(pool_, source, about, Repairer::Target::decides);
  }

  /// The former servers come last, so that a read always finds the key on one or the other.
  Async<Reply> write(const Call& call, Formers formers) {
    Directives directives = locking(call.request.key);
    // Beside a write of the next plan, each would delete what the other has stored.
    const bool is_halfway = eras_.front().layout->tense() == FormerLayout::Tense::future;
    KeyLock lock(context_.locks, context_.scheduler, directives,
                 is_halfway ? KeyLock::Mode::exclusive : KeyLock::mode_for(call));
    const bool in_time = co_await lock.acquire();
    if (!in_time) {
      co_return KeyLock::gave_up();
    }
    Subcall attempt(call.request, call.directives);
    repairer_.mark_if_removal(attempt);
    Reply reply;
    if (call.is_conditional()) {
      Repairer::Decision decision =
          co_await repairer_.decide_anywhere(pool_, formers.sources, attempt);
      reply = std::move(decision.reply);
      if (decision.holder != nullptr || (!reply.ok() && !reply.maybe_executed)) {
        co_return reply;
      }
    } else {
      co_await attempt.ask(pool_);
      reply = std::move(attempt.reply);
    }
    bool missed = false;
    for (FormerServer* former : formers.all) {
      const Status status = co_await clear(*former, attempt, reply);
      const bool was_visible = std::ranges::count(formers.sources, former, &Ptr::get) != 0;
      if (status == Status::ok && reply.status == Status::not_found && was_visible) {
        reply.status = Status::ok;
      } else if (status == Status::failed) {
        former->forget(call.request.key, Forget::missed_write);
        missed = true;
      }
    }
    if (missed) {
      co_await context_.notes.passed(context_.scheduler);
    }
    co_return reply;
  }

  /// Removes what `write` has replaced. Gives `ok`, `not_found` or `failed`.
  Async<Status> clear(FormerServer& former, const Call& write, const Reply& written) {
    Backend* present = pool_.server_with(written.server);
    if (present != nullptr && written.ok()) {
      const std::optional<bool> same = co_await are_one(*present, *former.backend);
      if (same != false) {
        co_return same ? Status::not_found : Status::failed;
      }
    }
    Subcall remove(repairer_.at_source(write.request), write.directives);
    remove.directives.mark_read = MarkRead::none;
    remove.directives.stand_in = false;
    co_await remove.ask(former);
    co_return took_effect(remove.reply) ? remove.reply.status : Status::failed;
  }

  /// Whether both lead to the same items, as two spellings of an address do, or two routers before
  /// one fleet. The delete would then remove what has just been written. Nothing if they do not
  /// say.
  Async<std::optional<bool>> are_one(Backend& present, Backend& former) {
    const std::pair pair(present.id(), former.id());
    if (pair.first == pair.second) {
      co_return true;
    }
    if (const auto known = are_one_.find(pair); known != are_one_.end()) {
      co_return known->second;
    }
    if (!former.available()) {
      co_return std::nullopt;
    }
    const Key key = key_for_comparing(context_.ids.next());
    Subcall probe({.command = Command::add,
                   .mode = StoreMode::add,
                   .expiry = Expiry{comparing_ttl.count()},
                   .key = key},
                  {.own = true});
    co_await probe.ask(present);
    if (!probe.reply.ok()) {
      co_return std::nullopt;
    }
    probe.request = {.command = Command::remove, .key = key};
    co_await probe.ask(former);
    const bool same = probe.reply.ok();
    if (probe.reply.status == Status::not_found) {
      co_await probe.ask(present);
    }
    if (!probe.reply.ok()) {
      co_return std::nullopt;
    }
    are_one_.emplace(pair, same);
    co_return same;
  }

  PoolRoute& pool_;
  std::vector<Era> eras_;
  /// The former servers that the pool no longer has.
  std::set<Backend*> outside_;
  std::uint64_t lock_salt_;
  Repairer repairer_;
  RouteContext context_;
  std::map<std::pair<ServerId, ServerId>, bool> are_one_;
};

}  // namespace

Route::Ptr make_resized_pool(const std::shared_ptr<PoolRoute>& pool,
                             const std::vector<FormerServers>& formers, bool shared,
                             const RouteContext& context) {
  pool->set_label("with its present servers");
  return std::make_shared<ResizedPool>(pool, formers, shared, context);
}

}  // namespace keyway
