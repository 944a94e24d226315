#pragma once

#include <functional>
#include <memory>

#include "proxy/sharing/roster.hpp"
#include "proxy/sharing/sheet.hpp"

namespace keyway::sharing {

/// How long the record and the items of a log last after they were made.
inline constexpr std::chrono::days item_life{7};

/// A server that keeps the record, with its item as this process last read it. Whoever awaits one
/// of its functions keeps a share of it.
class Keeper {
 public:
  enum class State : std::uint8_t {
    unheard,
    answers,
    silent,
    /// It lacks meta or CAS, or refuses keyway's own items.
    unfit,
  };
  /// Called whenever its item has been read, or could not be.
  using Listener = std::function<void(Keeper&)>;

  Keeper(const Member& member, Roster& roster, Listener listener);

  const Member& member() const { return member_; }
  MemberId id() const { return member_.id; }
  /// Its own, which gives up soon enough for a lease to be renewed without it.
  Link& link() const { return *link_; }
  State state() const { return state_; }
  bool answers() const { return state_ == State::answers; }
  const Sheet& sheet() const { return sheet_; }
  /// Rises whenever that changes.
  std::uint64_t edition() const { return edition_; }

  /// When the latest read was sent, the latest that was answered, and the one before that.
  Time asked() const { return asked_; }
  Time heard() const { return heard_; }
  Time heard_before() const { return heard_before_; }
  bool is_being_read() const { return reads_ != 0; }

  Async<bool> read();
  /// Stores `next` unless the item has changed since it was read, and reads it again. True if it
  /// was stored.
  Async<bool> store(const Sheet& next);
  /// It has failed some other request.
  void give_up();

 private:
  Async<Reply> fetch();
  void take(const Reply& reply, Time sent);

  Member member_;
  Roster& roster_;
  std::shared_ptr<Link> link_;
  Listener listener_;
  State state_ = State::unheard;
  Sheet sheet_;
  std::string text_;
  std::uint64_t edition_ = 0;
  /// The CAS of its item, if there is one.
  std::optional<std::uint64_t> version_;
  Time asked_;
  Time heard_;
  Time heard_before_;
  std::size_t reads_ = 0;
};

using KeeperPtr = std::shared_ptr<Keeper>;

}  // namespace keyway::sharing
