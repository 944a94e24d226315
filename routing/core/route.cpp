#include "routing/core/route.hpp"

#include <span>

namespace keyway {

void Route::set_traits(const config::Traits& traits) {
  copies_ = traits.copies;
  keeps_order_ = traits.keeps_order;
  locks_ = traits.locks;
  first_only_ = traits.first_only;
  covers_ = traits.covers;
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

void Route::forget(const Key& key, Forget why) {
  for (const Ptr& child : children_) {
    child->forget(key, why);
  }
}

Absence Route::absence(const Key& key) const {
  Absence all = Absence::of_nothing();
  for (const Ptr& child : children_) {
    all = all.with(child->absence(key));
    if (all.outage == 0) {
      break;
    }
  }
  return all;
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
