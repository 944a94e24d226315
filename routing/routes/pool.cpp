#include "routing/routes/pool.hpp"

#include <algorithm>

#include "routing/placement/placement.hpp"

namespace keyway {

PoolRoute::PoolRoute(std::string name, const config::Pool& pool,
                     std::shared_ptr<const Placement> placement,
                     std::vector<std::shared_ptr<Backend>> servers, const RouteContext& context)
    : Route(context),
      name_(std::move(name)),
      settings_(pool),
      placement_(std::move(placement)),
      servers_(std::move(servers)),
      rehashes_(pool.may_rehash()) {}

void PoolRoute::send(Call& call) {
  if (rehashes_) {
    WriteScope::open(*this, call, std::bind_front(&PoolRoute::rehash, this));
  } else {
    owner_of(call.request.key).send(call);
  }
}

void PoolRoute::forget(const Key& key, Forget why) {
  owner_of(key).forget(key, why);
  if (rehashes_ && why != Forget::hot_copies) {
    retire_stand_ins(key, nullptr);
  }
}

void PoolRoute::collect(FlushTargets& targets) const {
  targets.required.insert(targets.required.end(), servers_.begin(), servers_.end());
}

Backend& PoolRoute::owner_of(const Key& key) const {
  return *servers_[servers_.size() == 1 ? 0 : placement_->owner(key)];
}

Backend* PoolRoute::server_with(ServerId id) const {
  const auto found = std::ranges::find(servers_, id, &Backend::id);
  return found != servers_.end() ? found->get() : nullptr;
}

Async<Reply> PoolRoute::rehash(WriteScope& attempt) {
  const Key& key = attempt.request.key;
  std::vector<std::size_t, transit::Allocator<std::size_t>> passed;
  std::size_t index = placement_->owner(key);
  for (;;) {
    co_await attempt.ask(*servers_[index]);
    if (!attempt.reply.failed()) {
      break;
    }
    passed.push_back(index);
    const bool goes_on = gives_way(index) && attempt.may_go_on();
    const auto next = goes_on ? placement_->stand_in(key, passed) : std::nullopt;
    if (!next) {
      co_return std::move(attempt.reply);
    }
    if (passed.size() == 1) {
      attempt.stand_in(Count::rehashes);
    }
    index = *next;
  }
  if (attempt.request.is_write()) {
    for (const std::size_t missed : passed) {
      attempt.missed(*servers_[missed]);
    }
    retire_stand_ins(key, servers_[index].get());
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
