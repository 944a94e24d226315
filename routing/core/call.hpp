#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "common/clock.hpp"
#include "common/prefetch.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

namespace keyway {

/// Whether a backend reads the key's mark as well, on the same connection, and on which side.
enum class MarkRead : std::uint8_t { none, before, after };

/// A value over this size is large, and is kept out of the way of small ones.
inline constexpr std::size_t large_value_bytes = std::size_t{64} << 10;

/// The kinds of connection to a server, by the size of value that a call is expected to move.
enum class Lane : std::uint8_t { small, unsure, large };
inline constexpr std::size_t lane_kinds = static_cast<std::size_t>(Lane::large) + 1;

/// Tells one client's request from the others that its worker has under way.
enum class Ticket : std::uint32_t { none };  // NOLINT(performance-enum-size): it is a count

/// What the routes above have decided about a request. Every request made on its behalf inherits
/// it.
struct Directives {
  /// A route above holds the key's lock, and those below must not wait for it.
  bool holds_lock : 1 = false;
  /// No copy may answer it, and none is made of what it reads.
  bool needs_original : 1 = false;
  /// It is a shadow's, and has locks of its own, which hold up no client.
  bool mirrored : 1 = false;
  /// It is for a stand-in copy.
  bool stand_in : 1 = false;
  /// A route above sees to its failure.
  bool is_covered : 1 = false;
  /// It brings a follower in line, so an old item there does no harm.
  bool aligns : 1 = false;
  /// The reply is to carry a WriteStamp.
  bool stamped : 1 = false;
  /// The write fails rather than be decided anywhere but on the key's first server.
  bool first_only : 1 = false;
  /// keyway asks for itself. The request is not counted, limited or mirrored, no copy answers it,
  /// and it repairs nothing.
  bool own : 1 = false;
  /// No client waits for it, so its failure does not take the server down. Processes would
  /// otherwise differ on who decides after a restart that no client has noticed.
  bool unawaited : 1 = false;
  /// It asks where a connection leads, and says nothing of the server's health. See Survey.
  bool surveys : 1 = false;
  /// For a read of a key that is not known to be large.
  Lane expected = Lane::small;
  MarkRead mark_read = MarkRead::none;
  Ticket ticket = Ticket::none;
  /// To be left on the server just ahead of the request.
  MarkId mark = MarkId::none;
  /// If the key has been changed under a route that locks it: its hash before that. Locks go by
  /// this, so that the routes above and below agree.
  std::uint64_t former_hash = 0;
};

class Backend;
class Call;

/// Lets a route send a call straight to a backend, and hear only when there is more to do.
class Cover {
 public:
  virtual ~Cover() = default;

  /// In place of `Call::finish`, if the call has failed, or is a write while stand-ins may be in
  /// use.
  virtual void take_over(Call& call, const Backend& from) = 0;
};

/// A request on its way down the routes, and the place for its reply. It stays on one worker. Its
/// maker keeps it alive until `finish`, and gets the request back unchanged.
class Call {
 public:
  // A user-provided constructor keeps `Call{}` from clearing the key's bytes.
  Call() {}  // NOLINT(*-use-equals-default)
  Call(const Request& what, const Directives& inherited) : directives(inherited), request(what) {}
  virtual ~Call() = default;

  /// Called exactly once, when the reply is in place, and possibly before `send` returns.
  virtual void finish() = 0;

  void answer(Reply outcome) {
    reply = std::move(outcome);
    finish();
  }

  /// For a call that is soon to be answered. What its maker adds to it is needed then too.
  static void prefetch(const Call* call) {
    prefetch_bytes(call, sizeof(Call) - 3 * cache_line);  // Few keys reach into the rest.
    prefetch_bytes(call != nullptr ? &call->request + 1 : nullptr, 3 * cache_line);
  }

  /// Whether its outcome depends on the stored item, as for all writes but plain sets and deletes.
  bool is_conditional() const {
    const bool overwrites =
        (request.operation() == Operation::remove && (request.invalidate || !request.empties)) ||
        (request.operation() == Operation::store && request.mode == StoreMode::set);
    return request.is_write() && (!overwrites || request.cas);
  }

  /// Whether nothing is lost if it gives up on its server early.
  bool is_hasty() const {
    return (cover != nullptr || directives.is_covered) && (!is_conditional() || directives.aligns);
  }

  /// With `is_same_item`, the key's lock stays the one that it was.
  void change_key(const Key& key, bool is_same_item) {
    directives.former_hash = is_same_item ? lock_hash() : 0;
    request.key = key;
  }
  /// What the key's lock goes by.
  std::uint64_t lock_hash() const {
    return directives.former_hash != 0 ? directives.former_hash : request.key.hash();
  }

  Reply reply;
  Directives directives;
  /// For the backend that it is sent to next.
  Cover* cover = nullptr;
  /// These seven are the backend's, while the call is there.
  Time submitted;
  Time launched;
  WriteStamp stamp;
  bool tagged = false;
  bool resent = false;
  Lane lane = Lane::small;
  std::uint32_t lane_count = 0;
  Request request;
};

}  // namespace keyway
