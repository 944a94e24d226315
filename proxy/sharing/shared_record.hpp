#pragma once

#include <functional>
#include <map>
#include <vector>

#include "proxy/sharing/keepers.hpp"
#include "proxy/sharing/kinship.hpp"

namespace keyway::sharing {

/// The record as this process knows it: all that any keeper has ever shown it. It writes that to
/// each keeper which it finds to lack some.
class SharedRecord {
 public:
  /// It may be called several times, each with the entry as it is by then.
  using Edit = std::function<void(Entry&)>;

  /// `on_read` is called whenever a keeper has been read, or could not be.
  SharedRecord(Roster& roster, std::function<void()> on_read);

  Keepers& keepers() { return keepers_; }
  const Record& all() const { return known_; }
  const Entry& of(MemberId server) const;
  /// As that keeper last had it.
  const Entry& on(const Keeper& keeper, MemberId server) const;

  /// See Keepers::renew_lease.
  Time renew_lease();
  /// Whether it can be changed.
  bool is_in_reach() const { return kinship_.has_section() && !keepers_.answering().empty(); }

  /// Has the first keeper decide on the edit, and then tells the others. False if none took it.
  Async<bool> change(MemberId server, Edit edit);
  /// True once they all have the server's entry, as it is known now.
  Async<bool> spread(MemberId server, std::vector<KeeperPtr> keepers);

 private:
  struct Order {
    MemberId server;
    const Edit* edit;
    Call* waiter;
  };
  struct Desk {
    /// What the keeper has, in that edition of its sheet.
    Record record;
    const Keeper* keeper = nullptr;
    std::uint64_t edition = 0;
    std::vector<Order> orders;
    bool is_writing = false;
  };

  void take(Keeper& keeper);
  void learn(const Keeper& keeper, bool anew);
  void forget_strangers();
  bool is_behind(const Keeper& keeper) const;
  Async<bool> put(KeeperPtr keeper, MemberId server, Edit edit);
  Detached write(KeeperPtr keeper);
  /// Moves the orders that the keeper needs no write for to `done`.
  Record draft(const Keeper& keeper, std::vector<Order>& orders, std::vector<Order>& done) const;

  Roster& roster_;
  std::function<void()> on_read_;
  Keepers keepers_;
  Kinship kinship_{roster_, keepers_};
  Record known_;
  std::map<MemberId, Desk> desks_;
};

}  // namespace keyway::sharing
