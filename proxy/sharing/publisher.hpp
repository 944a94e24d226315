#pragma once

#include <functional>
#include <unordered_set>

#include "proxy/sharing/keeper.hpp"
#include "proxy/sharing/page.hpp"

namespace keyway::sharing {

/// Puts the journal's new notes in the logs of all keepers, one round at a time, and then lets the
/// writes that made them be answered.
class Publisher {
 public:
  /// Told of each server that a round had notes for, and whether some keeper has them all.
  using Listener = std::function<void(MemberId, Round, bool shared)>;

  Publisher(Roster& roster, Listener listener) : roster_(roster), listener_(std::move(listener)) {}

  /// The journal may have new notes.
  void wake();

 private:
  /// For each keeper that has the notes, the log and its first page that is not sealed.
  using Generation = std::map<MemberId, std::pair<std::uint64_t, std::uint32_t>>;

  /// Some of a round's notes for one server.
  struct Parcel {
    MemberId server;
    Batch batch;
    /// Those that are left out, because the logs had them when they were last seen.
    std::vector<Record> known;
    std::size_t key_bytes = 0;
    std::string text;
    Generation generation;
    bool taken = false;
  };

  /// What this process has put in a server's logs since any of them was last sealed. A key that is
  /// written again and again is noted once.
  struct Recent {
    Generation generation;
    std::unordered_set<std::uint64_t> records;
  };

  struct Attempt;

  Detached run();
  std::vector<Parcel> pack(std::vector<NoteOutbox::Note> notes);
  Async<bool> deliver(std::vector<Parcel>& parcels);
  Async<bool> deliver_to(KeeperPtr keeper, std::vector<Parcel>& parcels);
  void begin(Attempt& attempt, Board& next, Link& link);
  bool conclude(Attempt& attempt, const Keeper& keeper, bool board_stored);
  /// Returns the parcels of those notes that were left out and may have been replayed since.
  std::vector<Parcel> remember(std::vector<Parcel>& parcels);

  Roster& roster_;
  Listener listener_;
  std::map<MemberId, Recent> recent_;
  std::size_t recent_count_ = 0;
  /// By log and page, the bytes that it is known to have.
  std::map<std::pair<std::uint64_t, std::uint32_t>, std::size_t> sizes_;
  bool running_ = false;
};

/// No process adds to a page that it knows would then have more than this.
inline constexpr std::size_t page_bytes = std::size_t{16} << 10;

}  // namespace keyway::sharing
