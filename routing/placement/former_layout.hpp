#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {

/// A pool as it was before its servers changed, to find the keys that have moved since. All workers
/// and successive plans share one.
class FormerLayout {
 public:
  /// What may still be done with a server. It only moves down this list.
  enum class Use : std::uint8_t {
    read,
    /// It has been down, so it may have missed other processes' deletes.
    delete_only,
    none,
  };

  /// In the first of a resize's two plans, the layout to come stands among the former ones.
  enum class Tense : std::uint8_t { past, future };

  /// `pool` has servers.
  FormerLayout(config::Pool pool, Time ended, Tense tense = Tense::past);

  const config::Pool& pool() const { return pool_; }
  Time ended() const { return ended_; }
  Tense tense() const { return tense_; }

  /// The key's own server, unless that had departed.
  std::optional<std::size_t> server_of(const Key& key) const;

  Use use_of(std::size_t server) const { return uses_[server].load(std::memory_order_relaxed); }
  void restrict(std::size_t server, Use use);

 private:
  config::Pool pool_;
  Placement placement_;
  Time ended_;
  Tense tense_;
  std::vector<std::atomic<Use>> uses_;
};

/// The latest first.
using FormerLayouts = std::vector<std::shared_ptr<FormerLayout>>;
/// By pool name.
using FormersByPool = std::map<std::string, FormerLayouts>;

}  // namespace keyway
