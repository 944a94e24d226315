#include "routing/routes/pool.hpp"

#include <algorithm>

#include "routing/core/note_barrier.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

bool may_rehash(const config::Pool& pool) {
  return pool.on_failure == config::OnFailure::rehash ||
         std::ranges::any_of(pool.servers, &config::Server::departed);
}

}  // namespace

PoolRoute::PoolRoute(std::string name, const config::Pool& pool,
                     std::shared_ptr<const Placement> placement,
                     std::vector<std::shared_ptr<Backend>> servers, const RouteContext& context)
    : Route({}, may_rehash(pool) || pool.upstream.protocol == Protocol::text ? Manner::stepwise
                                                                             : Manner::direct),
      name_(std::move(name)),
      settings_(pool),
      placement_(std::move(placement)),
      servers_(std::move(servers)),
      context_(context),
      rehashes_(may_rehash(pool)) {}

void PoolRoute::send(Call& call) {
  if (rehashes_) {
    answer(call, rehash(call));
  } else {
    servers_[placement_->owner(call.request.key)]->send(call);
  }
}

void PoolRoute::forget(const Key& key, Forget why) {
  servers_[placement_->owner(key)]->forget(key, why);
  if (rehashes_ && why != Forget::trailing_write) {
    retire_stand_ins(key, nullptr);
  }
}

void PoolRoute::collect(FlushTargets& targets) const {
  targets.required.insert(targets.required.end(), servers_.begin(), servers_.end());
}

Backend& PoolRoute::owner_of(const Key& key) const {
  return *servers_[placement_->owner(key)];
}

Backend* PoolRoute::server_with(ServerId id) const {
  const auto found = std::ranges::find(servers_, id, &Backend::id);
  return found != servers_.end() ? found->get() : nullptr;
}

Async<Reply> PoolRoute::rehash(const Call& call) {
  const Key& key = call.request.key;
  Subcall attempt(call.request, call.spread());
  attempt.directives.first_only =
      call.is_conditional() && (call.directives.first_only ||
                                settings_.conditional_writes == config::ConditionalWrites::fail);
  std::vector<std::size_t, transit::Allocator<std::size_t>> passed;
  std::size_t index = placement_->owner(key);
  for (;;) {
    co_await attempt.ask(*servers_[index]);
    if (!attempt.reply.failed()) {
      break;
    }
    passed.push_back(index);
    const bool goes_on = gives_way(index) && attempt.may_resend() && !attempt.directives.first_only;
    const auto next = goes_on ? placement_->stand_in(key, passed) : std::nullopt;
    if (!next) {
      co_return std::move(attempt.reply);
    }
    if (passed.size() == 1) {
      context_.counters.add(Count::rehashes, call.directives.own ? 0 : 1);
      attempt.directives.owner = attempt.reply.server;
      attempt.directives.stand_in = true;
    }
    index = *next;
  }
  if (call.request.is_write()) {
    for (const std::size_t missed : passed) {
      servers_[missed]->forget(key, Forget::missed_write);
    }
    retire_stand_ins(key, servers_[index].get());
    if (!passed.empty()) {
      co_await context_.notes.passed(context_.scheduler);
    }
  }
  co_return std::move(attempt.reply);
}

bool PoolRoute::gives_way(std::size_t index) const {
  return !servers_[index]->available() &&
         (settings_.on_failure == config::OnFailure::rehash || settings_.servers[index].departed);
}

void PoolRoute::retire_stand_ins(const Key& key, const Backend* except) const {
  if (!servers_.front()->stand_ins_anywhere()) {
    return;
  }
  for (const auto& server : servers_) {
    if (server.get() != except) {
      server->forget(key, Forget::stand_in);
    }
  }
}

void PoolRoute::descend(const Request& request, Walk& walk) const {
  std::vector<std::size_t> passed;
  for (std::optional index = placement_->owner(request.key); index;) {
    const config::Server& server = settings_.servers[*index];
    if (!walk.every_place) {
      walk.note("server " + server.name + " at " + server.address.text());
    }
    walk.places.push_back({name_, server.name, std::string(request.key.view()),
                           servers_[*index].get(), !passed.empty()});
    if (!walk.every_place || !gives_way(*index)) {
      break;
    }
    passed.push_back(*index);
    index = placement_->stand_in(request.key, passed);
  }
}

}  // namespace keyway
