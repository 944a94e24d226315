#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/clock.hpp"

// What `stats` and the admin port both report of the servers.
namespace keyway {

struct Runtime;

enum class ServerCondition : std::uint8_t {
  up,
  /// It does not answer.
  down,
  /// It answers, but missed more writes than the journal could note.
  held,
  /// It has left the list that its pool discovers, and is not yet forgotten.
  departed,
  /// It answers, but the writes that it missed are still being replayed.
  behind,
  /// The configuration keeps requests from it.
  drained,
};

std::string_view name_of(ServerCondition condition);

/// One server of one pool, at one moment. The counts go by address: a server that is in two pools
/// shows the same in both, and `stats reset` leaves them alone.
struct ServerReport {
  std::string pool;
  /// Its position in the pool's list.
  std::size_t index = 0;
  std::string name;
  std::string address;
  ServerCondition condition = ServerCondition::up;
  /// Why it is not up. Empty while it is.
  std::string cause;
  std::uint32_t outages = 0;
  /// The keys that must be deleted on it before it serves them again.
  std::size_t journal_depth = 0;
  /// The keys that it holds for servers that are down.
  std::size_t stand_ins = 0;
  std::uint64_t requests = 0;
  std::uint64_t errors = 0;
  /// A recent mean.
  Duration latency{};
};

/// Every server of the current configuration, by pool name and then in the pool's order. Any thread
/// may ask. Names and causes are raw bytes, to be escaped by whoever shows them.
std::vector<ServerReport> report_servers(Runtime& runtime);

}  // namespace keyway
