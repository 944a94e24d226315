#pragma once

#include <map>
#include <memory>
#include <set>

#include "proxy/sharing/shared_record.hpp"

namespace keyway::sharing {

/// Lists in the record the stores that this process has given up on one server, for as long as they
/// may yet run, and bars the keys of those that others have listed.
class LateWatch : public std::enable_shared_from_this<LateWatch> {
 public:
  LateWatch(Roster& roster, SharedRecord& record) : roster_(roster), record_(record) {}

  void review(const Member& member);

 private:
  using Stores = std::set<LateStore>;

  /// `listed`, less what is over, and with as many of this process's own as there is room for.
  Stores corrected(MemberId server, const Stores& listed) const;
  bool is_own(const LateStore& store) const;
  bool is_over(const LateStore& store) const;
  Detached correct(MemberId server);

  Roster& roster_;
  SharedRecord& record_;
  Stores own_;
  /// For those and the listed ones: by when their sender has reset its connection, or is dead.
  std::map<LateStore, Time> ends_;
  Time next_change_;
};

}  // namespace keyway::sharing
