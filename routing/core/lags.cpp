#include "routing/core/lags.hpp"

#include <utility>

namespace keyway {

bool Lags::is_behind(Place place) {
  Stripe& stripe = stripe_of(place);
  const std::scoped_lock guard(stripe.mutex);
  const auto found = stripe.lags.find(place);
  return found != stripe.lags.end() && found->second.behind;
}

bool Lags::try_hold(Place place) {
  Stripe& stripe = stripe_of(place);
  const std::scoped_lock guard(stripe.mutex);
  Lag& lag = stripe.lags[place];
  lag.holders += lag.behind ? 0 : 1;
  return !lag.behind;
}

void Lags::acknowledge(Place place, bool has_it) {
  Stripe& stripe = stripe_of(place);
  const std::scoped_lock guard(stripe.mutex);
  Lag& lag = stripe.lags[place];
  // Writes that are under way together can arrive in either order.
  lag.dirty = lag.dirty || lag.behind || (!has_it && lag.holders > 1);
  if (!has_it) {
    set_behind(lag);
  }
}

void Lags::pass_by(Place place) {
  Stripe& stripe = stripe_of(place);
  const std::scoped_lock guard(stripe.mutex);
  Lag& lag = stripe.lags[place];
  ++lag.holders;
  lag.dirty = true;
  set_behind(lag);
}

void Lags::spoil(Place place) {
  Stripe& stripe = stripe_of(place);
  const std::scoped_lock guard(stripe.mutex);
  if (const auto found = stripe.lags.find(place); found != stripe.lags.end()) {
    found->second.dirty = found->second.behind;
  }
}

bool Lags::release(Place place) {
  Stripe& stripe = stripe_of(place);
  const std::scoped_lock guard(stripe.mutex);
  Lag& lag = stripe.lags[place];
  if (lag.holders > 1) {
    --lag.holders;
  } else if (std::exchange(lag.dirty, false)) {
    return false;
  } else {
    behind_ -= lag.behind ? 1 : 0;
    stripe.lags.erase(place);
  }
  return true;
}

void Lags::set_behind(Lag& lag) {
  behind_ += std::exchange(lag.behind, true) ? 0 : 1;
}

}  // namespace keyway
