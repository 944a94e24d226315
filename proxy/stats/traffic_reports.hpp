#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "common/clock.hpp"
#include "proxy/insight/usage.hpp"
#include "proxy/insight/viewer.hpp"

// What `stats` and the admin port both report of the clients' requests. Any thread may ask. Keys
// are raw bytes, to be escaped by whoever shows them. Each list has the busiest or largest first.
namespace keyway {

struct Runtime;

struct BusyKey {
  std::string key;
  double reads_per_second = 0;
  double writes_per_second = 0;
};

std::vector<BusyKey> hottest(Runtime& runtime, std::size_t count, const insight::Viewer& viewer,
                             Time now);

/// A host, or one of its connections.
struct BusyClient {
  std::string address;
  /// It is one of the busiest connections of the host before it in the list.
  bool within_host = false;
  insight::Usage per_second;
};

/// A host that has but one connection in use is shown as that.
std::vector<BusyClient> busiest_clients(Runtime& runtime, std::size_t hosts, Time now);

/// Whether it is still worth showing.
inline bool is_active(const insight::Usage& per_second) {
  return per_second.requests >= 0.05;
}

}  // namespace keyway
