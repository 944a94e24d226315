#pragma once

#include <optional>

#include "proxy/sharing/roster.hpp"

namespace keyway::sharing {

/// The right to replay for one server, or to flush it. It is an item on that server, so only a
/// process that reaches the server can have it, and it is written again and again while it is held.
class ReplayLease {
 public:
  /// Another process's lease, as it was when it was first seen.
  struct Sighting {
    std::uint64_t version = 0;
    Time time;
  };

  ReplayLease(const Roster& roster, const Member& member);
  ReplayLease(const ReplayLease&) = delete;
  ReplayLease& operator=(const ReplayLease&) = delete;
  ~ReplayLease();

  /// One that has not changed since `seen`, a while ago, is taken over.
  Async<bool> take(Sighting& seen);
  void renew();

 private:
  const Roster& roster_;
  Key key_;
  std::shared_ptr<Link> link_;
  Alarm renewal_;
  bool is_held_ = false;
};

}  // namespace keyway::sharing
