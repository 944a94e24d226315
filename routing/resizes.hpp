#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "routing/plan.hpp"

namespace keyway {

/// Makes the plans that lead from one configuration to the next, and remembers where each pool had
/// its keys until lately.
///
/// Workers take a plan at different times, and finish their requests on the one before. So a pool
/// changes its servers in two plans. In the first the old servers still own the keys, but writes
/// already delete on the new ones. The second, which turns that round, follows when no request of
/// an earlier plan is left. Two requests that overlap then always know of each other's server.
class Resizes {
 public:
  /// The next plan on the way to `target`.
  std::shared_ptr<const Plan> plan(config::Config target, const Plan* previous, Time now);

  /// Whether another plan is due, for the same target.
  bool is_due(Time now) const;
  /// Whether the latest plan is only the first of two.
  bool is_halfway() const;

  struct History {
    /// As in the latest plan.
    config::Pool pool;
    FormerLayouts formers;
    /// The servers that it is about to have.
    std::shared_ptr<FormerLayout> next;
    /// Each lives for as long as some route of an earlier plan does.
    std::vector<std::weak_ptr<const Placement>> earlier;
  };
  /// By pool name.
  using Histories = std::map<std::string, History>;

  const Histories& histories() const { return histories_; }
  /// Takes over from an earlier program, before the first plan. Only the placement and `discover`
  /// of their pools count: the rest comes from `config`.
  void resume(const Histories& histories, const config::Config& config);

 private:
  Histories histories_;
};

}  // namespace keyway
