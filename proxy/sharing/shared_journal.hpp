#pragma once

#include <map>
#include <memory>
#include <vector>

#include "proxy/sharing/publisher.hpp"
#include "proxy/sharing/server_recovery.hpp"
#include "proxy/upstream/server_backends.hpp"

namespace keyway::sharing {

/// This process's part in the journal that keyways share through the servers. One worker runs it
/// for all. It reads the boards in turn, and has a ServerRecovery for each server that needs one.
class SharedJournal {
 public:
  /// `process` is random. The other arguments outlive it.
  SharedJournal(const BackendContext& context, Background& background, ServerBackends& backends,
                std::uint64_t process);
  SharedJournal(const SharedJournal&) = delete;
  SharedJournal& operator=(const SharedJournal&) = delete;
  ~SharedJournal();

  void apply(const Plan& plan);
  /// Stop the background tasks first.
  void stop();

 private:
  void take_members(const Plan& plan);
  void choose();
  void on_board(const Keeper& keeper, const Board& before);
  void on_news();
  ServerRecovery& recovery_of(MemberId server);
  void review();
  void tick();
  void tidy();

  Roster roster_;
  Publisher publisher_;
  std::map<MemberId, std::shared_ptr<ServerRecovery>> recoveries_;
  /// The keepers that the configuration no longer chooses, and since when.
  std::map<MemberId, Time> former_;
  /// The same for the servers that have left it with a log.
  std::map<MemberId, Time> gone_;
  /// Replaced, but perhaps still awaited.
  std::vector<std::shared_ptr<Link>> old_links_;
  Time next_tidy_;
  Deferred news_;
  Alarm review_;
  Alarm tick_;
};

}  // namespace keyway::sharing
