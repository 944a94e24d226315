#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.hpp"
#include "proxy/upstream/listings.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// Turns the answers for the pools that have `discover` into their servers. A server that leaves
/// the answer keeps its place for a while, as departed, so that one that is only restarting finds
/// its keys and its journal again.
class Discovery {
 public:
  struct Answer {
    std::vector<config::Server> servers;
    /// Why there are none.
    std::string error;
    /// The first question is still open.
    bool is_pending = false;
  };
  using Answers = std::function<Answer(const config::Pool&)>;

  /// Takes in the current answers. An empty one changes nothing. Servers that the fleet has
  /// `listed` and an answer lacks have departed, so a new pool waits for those too. True if any
  /// pool has changed.
  bool update(
      const config::Config& config, const Answers& answers, Time now,
      const std::optional<std::vector<Listings::Server>>& listed = std::vector<Listings::Server>{});

  /// `config`, which `update` has seen, with those pools' servers filled in.
  config::Config complete(config::Config config) const;
  /// Whether requests for some pool are waiting for its first answer.
  bool is_awaited() const;

  struct Member {
    config::Address address;
    std::optional<Time> left;
    /// Nothing for those of the first answer, and for one that has taken another's place.
    std::optional<Time> joined;
    /// Only other processes have had it in an answer, so it may be new rather than gone.
    bool is_hearsay = false;

    bool operator==(const Member&) const = default;
  };
  struct Roll {
    /// By name, which makes the order of an answer count for nothing.
    std::map<std::string, Member> members;
    /// By name, those that this process has forgotten and the fleet still lists, with their turns.
    std::map<std::string, std::uint64_t> forgotten;
    /// Until when requests wait for the first answer. Nothing once they no longer do.
    std::optional<Time> awaited;

    bool operator==(const Roll&) const = default;
  };
  /// By pool name and `discover`.
  using Rolls = std::map<std::pair<std::string, std::string>, Roll>;

  const Rolls& rolls() const { return rolls_; }
  /// Takes over from an earlier program.
  void resume(Rolls rolls) { rolls_ = std::move(rolls); }

 private:
  Rolls rolls_;
};

}  // namespace keyway
