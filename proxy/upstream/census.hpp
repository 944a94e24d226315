#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "common/protocol/release.hpp"
#include "common/store/store.hpp"
#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/connection.hpp"
#include "routing/core/async.hpp"
#include "routing/core/background.hpp"

namespace keyway {

/// Asks servers what they hold, for one worker. It uses connections of its own, which it keeps for
/// a few seconds, and has one question to a server out at a time, however many clients want the
/// answer. What it meets plays no part in a server's health.
class Census {
 public:
  struct Answer {
    ServerId server = ServerId::none;
    Time asked;
    Release release = protocol_level;
    StoreStats items;
  };

  /// The arguments outlive it.
  Census(const BackendContext& context, Background& background);

  /// Gives the answers to questions that were put after this began. It waits half a second at most,
  /// and not at all for a server that did not answer the last time.
  Async<std::vector<Answer>> take(std::span<const ServerSettings* const> servers);

  /// Call it once a second.
  void close_unused();
  void stop();

 private:
  class Poll;

  const BackendContext& context_;
  Background& background_;
  Wakeup answers_;
  Deferred tell_;
  std::map<ServerId, std::shared_ptr<Poll>> polls_;
};

}  // namespace keyway
