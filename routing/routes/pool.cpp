#include "routing/routes/pool.hpp"

#include <algorithm>

#include "routing/placement/placement.hpp"
#include "routing/routes/ends.hpp"

namespace keyway {
namespace {

/// Nobody removes the copies of an outage that is over.
constexpr std::chrono::hours longest_copy_life{1};

}  // namespace

PoolRoute::PoolRoute(std::string name, const config::Pool& pool,
                     std::shared_ptr<const Placement> placement,
                     std::vector<std::shared_ptr<Backend>> servers, const RouteContext& context)
    : Route(context),
      name_(std::move(name)),
      settings_(pool),
      placement_(std::move(placement)),
      servers_(std::move(servers)) {
  if (!pool.may_rehash()) {
    return;
  }
  StandIns::Rules rules{
      .placement = placement_.get(), .max_ttl = longest_copy_life, .count = Count::rehashes};
  for (std::size_t index = 0; index < servers_.size(); ++index) {
    places_.push_back(std::make_shared<PlaceRoute>(Walk::Place{}, servers_[index], context));
    rules.gives_way.push_back(pool.on_failure == config::OnFailure::rehash ||
                              pool.servers[index].departed);
  }
  stand_ins_.emplace(*this, places_, std::move(rules));
}

void PoolRoute::send(Call& call) {
  call.cover = stand_ins_ ? this : nullptr;
  owner_of(call.request.key).send(call);
}

void PoolRoute::take_over(Call& call, const Backend& from) {
  if (!has_stand_ins(from)) {
    call.finish();
    return;
  }
  WriteScope::open(*this, call, [this, &call](WriteScope& scope) {
    scope.reply = std::move(call.reply);
    return stand_ins_->go_on(scope);
  });
}

bool PoolRoute::has_stand_ins(const Backend& owner) const {
  return stand_ins_ && ((settings_.names_on_failure && servers_.size() > 1) || owner.is_shared() ||
                        std::ranges::any_of(settings_.servers, &config::Server::departed));
}

void PoolRoute::forget(const Key& key, Forget why) {
  Backend& owner = owner_of(key);
  has_stand_ins(owner) ? stand_ins_->forget(key, why) : owner.forget(key, why);
}

Absence PoolRoute::absence(const Key& key) const {
  const Backend& owner = owner_of(key);
  return has_stand_ins(owner) ? stand_ins_->absence(key) : owner.absence();
}

void PoolRoute::collect(FlushTargets& targets) const {
  targets.required.insert(targets.required.end(), servers_.begin(), servers_.end());
}

Backend& PoolRoute::owner_of(const Key& key) const {
  return *servers_[servers_.size() == 1 ? 0 : placement_->owner(key)];
}

void PoolRoute::descend(const Request& request, Walk& walk) const {
  const std::size_t index = placement_->owner(request.key);
  const config::Server& server = settings_.servers[index];
  if (!walk.every_place) {
    walk.note("server " + server.name + " at " + server.address.text());
  }
  walk.places.push_back(
      {name_, server.name, std::string(request.key.view()), servers_[index].get()});
}

}  // namespace keyway
