#include "routing/core/lags.hpp"

#include <utility>

namespace keyway {

bool Lags::is_behind(Place place) {
  const auto [guard, lags] = open(place);
  const auto found = lags.find(place);
  return found != lags.end() && found->second.behind;
}

bool Lags::try_hold(Place place) {
  const auto [guard, lags] = open(place);
  Lag& lag = lags[place];
  lag.holders += lag.behind ? 0 : 1;
  return !lag.behind;
}

void Lags::acknowledge(Place place, bool has_it) {
  const auto [guard, lags] = open(place);
  Lag& lag = lags[place];
  // Writes that are under way together can arrive in either order.
  lag.dirty = lag.dirty || lag.behind || (!has_it && lag.holders > 1);
  if (!has_it) {
    set_behind(lag);
  }
}

void Lags::pass_by(Place place) {
  const auto [guard, lags] = open(place);
  Lag& lag = lags[place];
  ++lag.holders;
  lag.dirty = true;
  set_behind(lag);
}

void Lags::spoil(Place place) {
  const auto [guard, lags] = open(place);
  if (const auto found = lags.find(place); found != lags.end()) {
    found->second.dirty = found->second.behind;
  }
}

bool Lags::release(Place place) {
  const auto [guard, lags] = open(place);
  Lag& lag = lags[place];
  if (lag.holders > 1) {
    --lag.holders;
  } else if (std::exchange(lag.dirty, false)) {
    return false;
  } else {
    behind_ -= lag.behind ? 1 : 0;
    lags.erase(place);
  }
  return true;
}

void Lags::set_behind(Lag& lag) {
  behind_ += std::exchange(lag.behind, true) ? 0 : 1;
}

}  // namespace keyway
