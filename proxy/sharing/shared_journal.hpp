#pragma once

#include <map>
#include <memory>

#include "proxy/sharing/roll_keeper.hpp"
#include "proxy/sharing/server_watch.hpp"
#include "proxy/upstream/server_backends.hpp"

namespace keyway::sharing {

/// This process's part in what keyways share through the servers. One worker runs it for all.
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
  void withdraw(const Member& member) const;
  void review();
  void tick();
  void tidy();

  Roster roster_;
  SharedRecord record_;
  Publisher publisher_{roster_, record_};
  std::map<MemberId, std::shared_ptr<ServerWatch>> watches_;
  RollKeeper roll_{roster_, record_};
  bool were_unfit_ = false;
  Time next_tidy_;
  Deferred news_;
  Alarm review_;
  Alarm tick_;
};

}  // namespace keyway::sharing
