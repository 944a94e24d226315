#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string_view>

#include "common/buffer/blob.hpp"
#include "common/clock.hpp"

namespace keyway {

enum class Status : std::uint8_t {
  ok,           ///< A hit, or the command was carried out.
  not_found,    ///< A miss; no item to delete, to count on or to compare a CAS with.
  not_stored,   ///< The condition of add, replace, append or prepend did not hold.
  exists,       ///< The CAS differs.
  non_numeric,  ///< Arithmetic on a value that is no number.
  too_large,
  out_of_memory,
  invalid,  ///< The client's fault: CLIENT_ERROR, with the cause in `value`.
  failed,   ///< Not the client's fault: SERVER_ERROR, with the cause in `value` and in `fault`.
};

/// Why a request failed.
enum class Fault : std::uint8_t {
  none,
  timeout,
  down,         ///< The server is known to be away, so nothing was sent.
  connection,   ///< It could not be opened, or it broke.
  protocol,     ///< The server's bytes did not fit the request.
  server,       ///< The server answered with an error.
  overloaded,   ///< A queue or buffer was full.
  unsupported,  ///< The pool's protocol cannot express the request.
  refused,      ///< A route refused it.
};

inline constexpr std::size_t fault_kinds = static_cast<std::size_t>(Fault::refused) + 1;

inline std::string_view name_of(Fault fault) {
  static constexpr auto names =
      std::to_array<std::string_view>({"none", "timeout", "down", "connection", "protocol",
                                       "server", "overloaded", "unsupported", "refused"});
  static_assert(names.size() == fault_kinds);
  return names[static_cast<std::size_t>(fault)];
}

/// A server or the local store, by a hash of its address: the same in every keyway process.
enum class ServerId : std::uint64_t { none };  // NOLINT(performance-enum-size): it holds a hash

/// How many writes a group of keys had seen at some moment. See WriteClock.
struct WriteStamp {
  std::uint32_t stripe = 0;
  std::uint32_t writes = 0;
};

enum class MarkId : std::uint64_t { none };  // NOLINT(performance-enum-size): it is random

/// What a server has of a key's mark. See Marks. One that could not be read is fresh, and has no
/// id.
struct Mark {
  MarkId id = MarkId::none;
  /// That of another key, which has taken its slot so lately that it may hide a delete under way.
  MarkId crowded_by = MarkId::none;
  /// By another key, however long ago.
  bool is_slot_taken = false;
  /// It is recent enough to be heeded.
  bool fresh = false;
  /// The server has missed writes lately, so one may have come after it.
  bool may_be_outdated = false;
};

/// The outcome of one request, free of any wire format. Failures are replies too.
struct Reply {
  /// The `ttl` of an item that does not expire.
  static constexpr std::chrono::seconds forever{-1};

  Status status = Status::ok;
  Fault fault = Fault::none;
  /// After a failure: the server may have run the request, or may yet.
  bool maybe_executed = false;
  /// After a failure or a miss: a server that may hold the item gave no answer, and is not known to
  /// be down.
  bool unsure = false;
  /// The failure of a write that cannot be decided without that server.
  bool undecided = false;
  /// After the failure of a write: a file on disk has its key, to be deleted when that can be done.
  bool is_noted = false;
  /// After a miss: the server may have restarted lately, and so have lost the item.
  bool may_be_lost = false;
  bool won = false;          ///< Meta W: this reader has the recache token.
  bool stale = false;        ///< Meta X.
  bool token_taken = false;  ///< Meta Z: another reader has it.
  bool fetched = false;      ///< Meta h.
  std::uint32_t flags = 0;
  /// The size of the item's value, also when the value was not wanted.
  std::uint32_t size = 0;
  std::chrono::duration<std::uint32_t> last_access{};
  /// Zero when there is none.
  std::uint64_t cas = 0;
  /// The result of arithmetic.
  std::uint64_t number = 0;
  /// Empty when it was not wanted or the pool cannot tell it.
  std::optional<std::chrono::seconds> ttl;
  /// The item's value; the cause of an error; the version; what follows the key in the answer to
  /// `me`; or statistics, as lines of a name, a space and a value, each ended by LF.
  Blob value;
  /// Who answered, or failed to.
  ServerId server = ServerId::none;
  /// Taken as the read went to that server, if a route asked for it.
  WriteStamp stamp;
  /// From when on that server is known to have given no CAS twice. One that restarts
  /// counts from the beginning, and a router does not tell when one behind it has.
  Time cas_unique_since = Time::max();
  /// On that server, if a route asked for it.
  Mark mark;

  bool ok() const { return status == Status::ok; }
  bool failed() const { return status == Status::failed; }

  static Reply of(Status status) { return {.status = status}; }
  static Reply invalid(std::string_view cause) {
    return {.status = Status::invalid, .value = Blob(cause)};
  }
  static Reply failure(Fault fault, std::string_view cause) {
    return {.status = Status::failed, .fault = fault, .value = Blob(cause)};
  }
};

}  // namespace keyway
