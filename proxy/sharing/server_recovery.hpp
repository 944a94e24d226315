#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>

#include "proxy/sharing/hold.hpp"
#include "proxy/sharing/replay.hpp"

namespace keyway::sharing {

/// Looks after one server while it has a log, or is in doubt: it has the log replayed, lets this
/// process use the server once that has come far enough, and notices when the log is lost.
class ServerRecovery : public std::enable_shared_from_this<ServerRecovery> {
 public:
  ServerRecovery(Roster& roster, MemberId server)
      : roster_(roster),
        server_(server),
        hold_(std::make_shared<Hold>(roster, server)),
        since_(roster.now()) {}

  /// The board of that keeper has been read. One that is no keeper any more has an empty board.
  void on_board(MemberId keeper, const Board& before, const Board& after);
  void on_round(Round round, bool shared);

  /// Does what is due. Returns when to call it again, unless it is no longer needed.
  std::optional<Time> review();

 private:
  /// The progress of one keeper's log.
  struct Track {
    /// The log as it was some time ago, and the latest round that it had then.
    std::optional<Log> goal;
    Round round = 0;
    /// When that must have been replayed, for the server to stay in use.
    Time due;
    /// The rounds up to this are replayed, as far as this keeper had them.
    Round replayed = 0;
    bool given_up = false;
  };

  /// The wait until the logs have been read and replayed, during which the server is not used.
  struct Vetting {
    Time since;
    /// The logs as they were when it began.
    std::optional<Logs> goals;
    int restarts = 0;
  };

  const Member& member() const { return roster_.members.at(server_); }
  bool has_log() const { return roster_.has_log(server_); }
  void recall();
  void review_gaps();
  Time due_for(const Keeper& keeper) const;
  void review_tracks();
  void review_vetting();
  void conclude_vetting();
  void refresh_boards();
  /// False if the server is held for it.
  bool on_loss(const Logs& logs, bool in_part);
  Detached replay(Member member);
  Async<bool> recover(Replay& pass);
  void on_unreachable(const Member& member, const Reply& failure, Time sent) const;

  Roster& roster_;
  MemberId server_;
  std::shared_ptr<Hold> hold_;
  /// When the server was last known to have missed nothing.
  Time since_;
  std::map<MemberId, Track> tracks_;
  /// By keeper, the logs that have gone with their boards.
  Logs gaps_;
  /// A keeper without such a gap has had its log replayed.
  bool covered_ = false;
  std::optional<Vetting> vetting_;
  std::uint32_t doubts_ = 0;

  Round shared_round_ = 0;
  Round replayed_round_ = 0;
  /// The journal has notes that no keeper is known to have.
  bool unshared_ = false;
  /// The journal has had to drop notes that were not yet replayed.
  bool overflowed_ = false;
  /// The Log::loss for which this process has shared all of its notes again.
  std::uint64_t rewritten_ = 0;
  /// The CAS of the lease while another has it, and when that was first seen.
  std::uint64_t lease_version_ = 0;
  Time lease_seen_;
  Time next_share_;
  Time next_replay_;
  Time next_refresh_;
  Time next_probe_;
  Duration haste_{};
  bool replaying_ = false;
};

}  // namespace keyway::sharing
