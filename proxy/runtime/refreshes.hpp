#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "common/protocol/reply.hpp"
#include "routing/core/async.hpp"

namespace keyway {

class Background;

/// Clients' `refresh_certs`. Workers ask, and the control thread answers all that wait at its next
/// poll, so no client can make it read files more often than that.
class Refreshes {
 public:
  enum class Outcome : std::uint8_t { done, failed, no_tls };

  /// The reply's value is the line for the client.
  Async<Reply> ask(Background& background);

  /// The number of the latest that waits.
  std::optional<std::uint64_t> last_unanswered() const;
  void answer(std::uint64_t up_to, Outcome outcome);

 private:
  std::atomic<std::uint64_t> asked_{0};
  std::atomic<std::uint64_t> answered_{0};
  std::atomic<Outcome> outcome_{Outcome::done};
};

}  // namespace keyway
