#include "routing/hot/fetches.hpp"

namespace keyway {

Reply Fetches::Fetch::reply() const {
  Reply copy = bare_reply;
  copy.value = Blob(value);
  return copy;
}

Fetches::Share Fetches::enter(const Call& read, const WriteClock& clock, Fetch::Waiter waiter) {
  const Key& key = read.request.key;
  const Time now = waiter.scheduler->now();
  const std::scoped_lock guard(mutex_);
  std::shared_ptr<Fetch>& fetch = open_[key.hash()];
  if (fetch && fetch->key == key && now < fetch->sent + longest_age_ &&
      clock.is_current(fetch->stamp)) {
    fetch->waiters.push_back(waiter);
    return {fetch, false};
  }
  fetch = std::make_shared<Fetch>();
  fetch->key = key;
  fetch->stamp = clock.stamp(key);
  fetch->sent = now;
  return {fetch, true};
}

void Fetches::land(const std::shared_ptr<Fetch>& fetch, const Reply& reply) {
  {
    const std::scoped_lock guard(mutex_);
    const auto found = open_.find(fetch->key.hash());
    if (found != open_.end() && found->second == fetch) {
      open_.erase(found);
    }
  }
  if (fetch->waiters.empty()) {
    return;
  }
  fetch->bare_reply = reply;
  fetch->bare_reply.value = {};
  fetch->value = reply.value.view();
  for (const Fetch::Waiter& waiter : fetch->waiters) {
    waiter.scheduler->post(waiter.resume);
  }
}

}  // namespace keyway
