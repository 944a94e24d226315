#pragma once

#include <functional>
#include <memory>

#include "proxy/sharing/roster.hpp"

namespace keyway::sharing {

/// How long a board and its pages last after they were written.
inline constexpr std::chrono::days log_life{7};

/// One of the few servers that keep the shared journal, with its board as this process last read
/// it. Whoever awaits one of its functions keeps a share of it.
class Keeper {
 public:
  /// Called with the board as it was before, whenever it has been read or could not be.
  using Listener = std::function<void(Keeper&, const Board& before)>;

  Keeper(const Member& member, Roster& roster, Listener listener)
      : id_(member.id),
        state_(member.state),
        link_(member.link),
        roster_(roster),
        listener_(std::move(listener)) {}

  MemberId id() const { return id_; }
  const Board& board() const { return board_; }
  const std::shared_ptr<Link>& link() const { return link_; }
  void relink(const Member& member) {
    state_ = member.state;
    link_ = member.link;
  }

  /// Unless the latest read of its board failed, or found one of another version.
  bool answers() const { return answers_; }
  /// The server's log on its board. Null if there is none, or if it does not answer.
  const Log* log_of(MemberId server) const { return answers_ ? board_.find(server) : nullptr; }
  /// Whether a client's write should wait for it.
  bool worth_trying() const { return answers_ && !link_->silent(); }
  /// When the latest read was sent, the latest that has ended, and the one before that.
  Time asked() const { return asked_; }
  Time heard() const { return heard_; }
  Time heard_before() const { return heard_before_; }
  bool is_being_read() const { return reads_ != 0; }

  Async<bool> read();
  /// Stores `next` unless the board has changed since it was read, and reads it again. True if it
  /// was stored. Both are sent at once, behind whatever the link has been given.
  Async<bool> replace(Board next);
  /// Applies `edit` to the board until that is stored or changes nothing. False if neither came
  /// about.
  Async<bool> change(std::function<void(Board&)> edit);

 private:
  void take(const Reply& reply);

  MemberId id_;
  std::shared_ptr<ServerState> state_;
  std::shared_ptr<Link> link_;
  Roster& roster_;
  Listener listener_;
  Board board_;
  /// The CAS of its item, if there is one.
  std::optional<std::uint64_t> version_;
  Time asked_;
  Time heard_;
  Time heard_before_;
  std::size_t reads_ = 0;
  bool answers_ = true;
  bool is_foreign_ = false;
};

/// Reads the board, for its listener.
Detached poll(KeeperPtr keeper);

/// Deletes the pages of a log from its first up to `end`.
void remove_pages(Link& link, const Log& log, std::uint32_t end);

/// Up to three of the members, by their names alone, and from as many pools as can be.
std::vector<MemberId> choose_keepers(const std::map<MemberId, Member>& members);

}  // namespace keyway::sharing
