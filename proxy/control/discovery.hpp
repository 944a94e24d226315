#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.hpp"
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

  /// Takes in the current answers. An empty one changes nothing. True if any pool has changed.
  bool update(const config::Config& config, const Answers& answers, Time now);

  /// `config`, which `update` has seen, with those pools' servers filled in.
  config::Config complete(config::Config config) const;
  /// Whether requests for some pool are waiting for its first answer.
  bool is_awaited() const;

  struct Member {
    config::Address address;
    /// Nothing for those of the first answer.
    std::optional<Time> joined;
    std::optional<Time> left;

    bool operator==(const Member&) const = default;
  };
  struct Roll {
    /// By name, which makes the order of an answer count for nothing.
    std::map<std::string, Member> members;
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
