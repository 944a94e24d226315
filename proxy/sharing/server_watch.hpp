#pragma once

#include <memory>
#include <optional>

#include "proxy/sharing/late_watch.hpp"
#include "proxy/sharing/server_recovery.hpp"

namespace keyway::sharing {

/// Takes one server through its Stages, in step with the other processes: it claims that the server
/// is lost, objects to such a claim, and tells this process's workers what they may do.
class ServerWatch : public std::enable_shared_from_this<ServerWatch> {
 public:
  ServerWatch(Roster& roster, SharedRecord& record, Publisher& publisher, const Member& member)
      : roster_(roster),
        record_(record),
        publisher_(publisher),
        member_(member),
        recovery_(std::make_shared<ServerRecovery>(roster, record, publisher, member)),
        late_(std::make_shared<LateWatch>(roster, record)) {}

  const Member& member() const { return member_; }
  ServerRecovery& recovery() const { return *recovery_; }
  void relink(const Member& member) { recovery_->relink(member_ = member); }

  /// Does what is due, while the process has `lease`. Returns when to call it again, if that is
  /// before the next poll.
  std::optional<Time> review(Time lease);

 private:
  struct Doubt {
    std::uint32_t number;
    Time since;
    /// When the keepers had been read since.
    std::optional<Time> heard;
  };

  /// This process cannot use the server.
  bool is_lost() const { return !member_.reachable() || member_.journal().held(); }
  /// It may be about to be. A claim takes a while, so it is made now, and withdrawn if it answers.
  bool is_suspect() const { return is_lost() || member_.state->health.has_stalled(); }
  bool follow(const Course& course, bool had_lease);
  void note_spread();
  void take_doubt();
  void publish();
  void end_doubt();
  void hurry();
  void act();
  /// Moves the course on, unless somebody else has by then.
  Detached advance(Phase phase);

  Roster& roster_;
  SharedRecord& record_;
  Publisher& publisher_;
  Member member_;
  std::shared_ptr<ServerRecovery> recovery_;
  std::shared_ptr<LateWatch> late_;

  Time lease_;
  /// As they were last seen, and since when every keeper has had the first.
  Course course_;
  Course latest_;
  std::optional<Time> spread_;
  /// While it is claimed: until when this process may go on using it.
  Time grace_;
  /// While it is away: from when on others may stand in.
  Time agreed_from_;
  /// Since when it has been lost with no keeper in reach, and what this process calls that outage.
  std::optional<Time> alone_since_;
  std::uint64_t own_outage_ = 0;
  std::optional<Doubt> doubt_;
  Time next_act_;
  Time next_look_;
  Duration haste_{};
  bool has_begun_ = false;
  bool is_acting_ = false;
};

}  // namespace keyway::sharing
