#include "routing/core/route.hpp"

#include <algorithm>
#include <span>

namespace keyway {

Route::Route(const std::vector<Ptr>& children, Manner manner) : manner_(manner) {
  std::ranges::for_each(children, [this](const Ptr& child) { adopt(child); });
}

Route& Route::adopt(const Ptr& child) {
  manner_ = std::max(manner_, child->manner_);
  return *children_.emplace_back(child);
}

void Route::descend(const Request& request, Walk& walk) const {
  children_.front()->walk(request, walk);
}

void Route::descend_in_turn(const Request& request, Walk& walk, Onward onward) const {
  const std::size_t places_before = walk.places.size();
  children_.front()->walk(request, walk);
  if (!walk.every_place) {
    return;
  }
  const std::size_t first_places = walk.places.size();
  for (const Ptr& child : std::span(children_).subspan(1)) {
    child->walk(request, walk);
  }
  // A child that leads to no place, such as a refusal, passes every read on.
  if (onward == Onward::after_failure && first_places != places_before) {
    for (Walk::Place& place : std::span(walk.places).subspan(first_places)) {
      place.stand_in = true;
    }
  }
}

Spellings Route::spellings() const {
  Spellings all;
  for (const Ptr& child : children_) {
    respell(child->spellings(), "", "", all);
  }
  return children_.empty() ? Spellings{Spelling{}} : all;
}

void Route::forget(const Key& key, Forget why) {
  for (const Ptr& child : children_) {
    child->forget(key, why);
  }
}

void Route::collect(FlushTargets& targets) const {
  for (const Ptr& child : children_) {
    child->collect(targets);
  }
}

void Route::walk(const Request& request, Walk& walk) const {
  walk.note(label_);
  ++walk.depth;
  descend(request, walk);
  --walk.depth;
}

}  // namespace keyway
