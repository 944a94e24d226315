#include "proxy/insight/clients.hpp"

#include <utility>

namespace keyway::insight {

Client::Client(Clients& all, const Origin& origin, Time now)
    : last_read_(now), all_(&all), origin_(origin) {
  const std::scoped_lock guard(all.mutex_);
  all.clients_.push_back(*this);
}

void Client::leave() {
  if (Clients* all = std::exchange(all_, nullptr)) {
    const std::scoped_lock guard(all->mutex_);
    unlink();
  }
}

ClientReport Client::report() const {
  return {.origin = origin_,
          .activity = activity_.load(std::memory_order_relaxed),
          .last_read = last_read(),
          .requests = requests_.value(),
          .bytes_read = bytes_read_.value(),
          .bytes_written = bytes_written_.value()};
}

void Clients::list(std::vector<ClientReport>& reports) {
  const std::scoped_lock guard(mutex_);
  for (const Client& client : clients_) {
    reports.push_back(client.report());
  }
}

}  // namespace keyway::insight
