#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "common/clock.hpp"
#include "proxy/insight/usage.hpp"

// What `stats` and the admin port both report of the clients' requests. Any thread may ask. Keys
// are raw bytes, to be escaped by whoever shows them. Each list has the busiest or largest first.
namespace keyway {

struct Runtime;

/// See insight::masked.
enum class ShownKeys : std::uint8_t { whole, masked };

struct BusyKey {
  std::string key;
  double reads_per_second = 0;
  double writes_per_second = 0;
};

/// The keys that `hot` routes have found are always whole.
std::vector<BusyKey> hottest(Runtime& runtime, std::size_t count, ShownKeys keys, Time now);

struct LargeKey {
  std::string key;
  std::size_t size = 0;
};

std::vector<LargeKey> largest(Runtime& runtime, ShownKeys keys);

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
