#pragma once

#include <string_view>

#include "common/clock.hpp"
#include "common/protocol/release.hpp"
#include "common/protocol/reply.hpp"
#include "common/store/store.hpp"

namespace keyway {

struct Runtime;

/// What lies behind the listener that is asked.
struct Holdings {
  std::size_t listener = 0;
  /// The rest is needed only for the groups that tell of it.
  Release release = protocol_level;
  StoreStats items;
  bool is_store_alone = true;
  std::size_t servers = 0;
  std::size_t servers_counted = 0;
};

bool tells_of_holdings(std::string_view group);

/// The answer to `stats` for one group. See Action::stats.
Reply statistics(Runtime& runtime, std::string_view group, const Holdings& holdings, Time now);

}  // namespace keyway
