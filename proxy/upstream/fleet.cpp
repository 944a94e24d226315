#include "proxy/upstream/fleet.hpp"

#include "routing/core/backend.hpp"

namespace keyway {

std::shared_ptr<ServerState> Fleet::server(const config::Address& address) {
  const std::string text = address.text();
  // The journal calls `is_up` under its own lock, so it must not be called under this one.
  std::shared_ptr<Ledger> ledger = journal_.ledger(text);
  const std::scoped_lock guard(mutex_);
  std::shared_ptr<ServerState>& state = servers_[server_id(text)];
  if (!state) {
    state = std::make_shared<ServerState>(text, std::move(ledger));
  }
  return state;
}

bool Fleet::is_up(ServerId id) const {
  const std::scoped_lock guard(mutex_);
  const auto found = servers_.find(id);
  return found != servers_.end() && found->second->health.up();
}

std::shared_ptr<PoolMeter> Fleet::meter(const std::string& pool, std::size_t worker) {
  const std::scoped_lock guard(mutex_);
  std::shared_ptr<PoolMeter>& meter = meters_[pool][worker];
  if (!meter) {
    meter = std::make_shared<PoolMeter>();
  }
  return meter;
}

std::vector<std::shared_ptr<const PoolMeter>> Fleet::meters(const std::string& pool) const {
  const std::scoped_lock guard(mutex_);
  std::vector<std::shared_ptr<const PoolMeter>> all;
  if (const auto found = meters_.find(pool); found != meters_.end()) {
    for (const auto& [worker, meter] : found->second) {
      all.push_back(meter);
    }
  }
  return all;
}

void Fleet::maintain(const config::Config& config) {
  {
    const std::scoped_lock guard(mutex_);
    std::erase_if(servers_, [](const auto& each) { return each.second.use_count() == 1; });
    std::erase_if(meters_, [&](const auto& each) { return !config.pools.contains(each.first); });
  }
  journal_.maintain();
}

}  // namespace keyway
