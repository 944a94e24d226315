#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "proxy/net/resolver.hpp"

namespace keyway {

/// Whether `condition` comes to hold. The patience only runs out in a test that fails.
inline bool eventually(const std::function<bool()>& condition,
                       std::chrono::seconds patience = std::chrono::seconds{20}) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) {
      return false;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds{2});
  }
  return true;
}

/// Answers that a test sets. Any thread may use it, and its lookup may outlive it.
class FakeDns {
 public:
  void set(const std::string& name, std::vector<std::string> addresses) {
    const std::scoped_lock guard(zone_->mutex);
    zone_->addresses[name] = std::move(addresses);
  }

  int lookups(const std::string& name) const {
    const std::scoped_lock guard(zone_->mutex);
    return zone_->lookups[name];
  }

  Resolver::Lookup lookup() const {
    return [zone = zone_](const std::string& name, Resolver::Role /*role*/,
                          const config::Dns& /*settings*/) {
      const std::scoped_lock guard(zone->mutex);
      ++zone->lookups[name];
      const std::vector<std::string>& found = zone->addresses[name];
      return Resolver::Answer{found, found.empty() ? "no such name" : ""};
    };
  }

 private:
  struct Zone {
    std::mutex mutex;
    std::map<std::string, std::vector<std::string>> addresses;
    std::map<std::string, int> lookups;
  };

  std::shared_ptr<Zone> zone_ = std::make_shared<Zone>();
};

}  // namespace keyway
