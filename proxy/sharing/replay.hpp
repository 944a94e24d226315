#pragma once

#include <set>

#include "proxy/sharing/keeper.hpp"
#include "proxy/sharing/page.hpp"

namespace keyway::sharing {

/// Notes on a server that a batch or a log has been replayed there, or that a hold is over.
void leave_receipt(Link& server, std::uint64_t id, Duration life);

/// The right to replay for one server, or to flush it. It is an item on that server, so only a
/// process that reaches the server can have it. It saves work; receipts make a repeat harmless.
class Lease {
 public:
  Lease(MemberId server, std::shared_ptr<Link> link) : server_(server), link_(std::move(link)) {}
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  ~Lease();

  /// Gives the server's reply, which is ok if the lease is now held. If another has it, the reply
  /// has its CAS, which changes as that one works. With the CAS `stale`, it is taken all the same.
  Async<Reply> take(std::optional<std::uint64_t> stale = {});
  void renew();

 private:
  Key key() const;

  MemberId server_;
  std::shared_ptr<Link> link_;
  bool held_ = false;
};

/// One pass over a server's logs on all keepers: it seals what is there, deletes those keys, and
/// takes the pages off the boards. Its maker has the lease.
class Replay {
 public:
  enum class Outcome : std::uint8_t {
    done,
    /// The server or all keepers failed. What is left is still in the logs.
    interrupted,
    /// Pages are missing from every log.
    lost,
  };

  /// The logs of the keepers in `gaps` are known to lack earlier notes.
  Replay(Roster& roster, Member member, Lease& lease, std::set<MemberId> gaps)
      : roster_(roster), member_(std::move(member)), lease_(lease), gaps_(std::move(gaps)) {}

  Async<Outcome> run();
  /// Takes the pages off the boards. `run` has done so unless they are lost.
  Async<bool> advance();
  /// By keeper, as they were once sealed.
  Logs logs() const;

 private:
  struct Source {
    KeeperPtr keeper;
    Log log;
    std::uint32_t next = 0;
    bool damaged = false;
    bool failed = false;
  };
  struct Deletion;

  Async<bool> seal(Source& source);
  Async<bool> fetch(Source& source, std::vector<Batch>& batches);
  Async<bool> carry_out(const std::vector<Batch>& batches);
  Async<bool> drop_receipted(std::vector<Deletion>& deletions);
  Async<bool> send_deletes(std::vector<Deletion>& deletions);
  Async<bool> take_off(Source& source);
  void hand_over(const Deletion& deletion);

  Roster& roster_;
  Member member_;
  Lease& lease_;
  std::set<MemberId> gaps_;
  std::vector<Source> sources_;
  /// The batches of this pass so far.
  std::set<std::uint64_t> seen_;
  bool has_waited_ = false;
};

}  // namespace keyway::sharing
