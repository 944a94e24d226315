#pragma once

#include <map>
#include <set>

#include "proxy/sharing/shared_record.hpp"

namespace keyway::sharing {

/// Keeps the servers that pools have discovered listed in the record, until they are forgotten. A
/// process that starts after one has departed then knows that it misses writes.
class RollKeeper {
 public:
  RollKeeper(Roster& roster, SharedRecord& record) : roster_(roster), record_(record) {}

  void apply(const Plan& plan);
  /// Brings the record in line with the plan, and the fleet's Listings with the record.
  void review();

 private:
  struct Discovered {
    Listing listing;
    bool has_departed = false;
  };

  Detached turn(MemberId server, Listing listing, bool is_listed);

  Roster& roster_;
  SharedRecord& record_;
  std::map<MemberId, Discovered> servers_;
  /// Those that are yet to be entered as forgotten.
  std::set<MemberId> forgotten_;
  std::set<MemberId> turning_;
  Time next_review_;
};

}  // namespace keyway::sharing
