#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "routing/plan.hpp"

/// What the processes of a fleet know of its servers. Any two copies of it merge, in any order, to
/// one that has lost nothing. So it can be on several keepers, and be written again from memory.
namespace keyway::sharing {

/// How far one dispute over a server has come. A later phase wins over an earlier one.
enum class Phase : std::uint8_t { claimed, refuted, away, returning, back };

struct Course {
  bool is_settled() const { return phase == Phase::refuted || phase == Phase::back; }
  auto operator<=>(const Course&) const = default;

  /// Each claim has the next.
  std::uint64_t term = 0;
  Phase phase = Phase::back;
  /// Random.
  std::uint64_t outage = 0;
};

/// Some of the keys that a server has missed.
struct Log {
  auto operator<=>(const Log&) const = default;

  std::uint64_t number = 0;
  /// Random. Its items go by this, so none is ever made a second time.
  std::uint64_t id = 0;
  /// The only process that may write to it, or zero if all may.
  std::uint64_t author = 0;
};

/// The successive logs that one set of keepers has for a server. A note counts only once all of
/// them have counted it, so any one copy that is whole will do. A log that has no keepers is a
/// hold: it stands for notes that are lost.
struct Chain {
  /// False if it has been given a number that another has too, as after the loss of the record.
  bool vouches_for(const Log& log) const;
  bool operator==(const Chain&) const = default;

  std::vector<MemberId> keepers;
  /// The latest log that is done with. So are all before it.
  Log closed;
  /// The number of the latest that was closed while writers could still add to it.
  std::uint64_t unsealed = 0;
  /// Among the server's chains, it is higher in those that had a log closed later.
  std::uint64_t turn = 0;
  std::set<Log> open;
};

/// A server's place in a pool that discovers its servers.
struct Listing {
  bool is_listed() const { return turn % 2 == 1; }
  auto operator<=>(const Listing&) const = default;

  std::uint64_t turn = 0;
  /// See Listings::pool_of.
  std::uint64_t pool = 0;
  std::string name;
  std::string address;
};

/// A store that was given up, and may yet run on the server.
struct LateStore {
  auto operator<=>(const LateStore&) const = default;

  /// Part of the process's id.
  std::uint32_t sender = 0;
  /// See BarredKeys::tag_of.
  std::uint32_t key = 0;
};

/// A later turn wins whole. A process that finds its change lost makes it again.
struct LateStores {
  auto operator<=>(const LateStores&) const = default;

  std::uint64_t turn = 0;
  std::set<LateStore> stores;
};

/// All that is known of one server.
struct Entry {
  void merge(const Entry& other);
  bool has_logs() const;
  bool is_held() const;
  /// Null if there is none yet.
  const std::pair<const std::uint64_t, Chain>* chain_on(const std::vector<MemberId>& keepers) const;
  /// Adds a log to the chain of those keepers.
  void open(const std::vector<MemberId>& keepers, std::uint64_t id, std::uint64_t author);
  /// Closes the first logs of each chain, as far as they are among `ids`.
  void close(const std::set<std::uint64_t>& ids, const std::set<std::uint64_t>& not_sealed);
  bool operator==(const Entry&) const = default;

  /// Rises with each change to any entry.
  std::uint64_t stamp = 0;
  Course course;
  /// As it was when the server was last agreed to be away.
  Course latest;
  std::map<std::uint64_t, Chain> chains;
  Listing listing;
  LateStores late;
};

using Record = std::map<MemberId, Entry>;

void merge(Record& record, const Record& other);

}  // namespace keyway::sharing
