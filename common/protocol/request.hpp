#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "common/buffer/blob.hpp"
#include "common/protocol/expiry.hpp"
#include "common/protocol/key.hpp"

namespace keyway {

/// A command by its text or meta name. A binary opcode counts as the classic command it matches.
enum class Command : std::uint8_t {
  get,
  gets,
  gat,
  gats,
  touch,
  set,
  add,
  replace,
  append,
  prepend,
  cas,
  remove,  ///< `delete`
  incr,
  decr,
  meta_get,
  meta_set,
  meta_delete,
  meta_arithmetic,
  meta_debug,
  flush_all,
  version,
  stats,
};

/// What a command does, whichever way it is spelled. A touch is a read that sets an expiry.
enum class Operation : std::uint8_t { read, store, remove, arithmetic, debug, keyless };

enum class StoreMode : std::uint8_t { set, add, replace, append, prepend };

/// The parts of an item that the reply is to carry.
struct Wanted {
  bool value : 1 = false;
  bool flags : 1 = false;
  bool cas : 1 = false;
  bool ttl : 1 = false;
  bool size : 1 = false;
  bool fetched : 1 = false;      ///< Whether it had been read before.
  bool last_access : 1 = false;  ///< How long ago.
};

/// The meta flags T, N, R and t take effect in the order in which they were written.
enum class ExpiryStep : std::uint8_t { none, update, create, recache, report };

/// One command for one key, free of any wire format. A multi-key get is one request a key.
///
/// A classic command's `want` is a wish, which a pool fills as far as its protocol can. A meta
/// command's is a demand. Only `meta_get` may take an item's recache token.
struct Request {
  Command command = Command::get;
  /// For stores, classic ones too.
  StoreMode mode = StoreMode::set;
  Wanted want;
  /// For arithmetic, classic too.
  bool decrement : 1 = false;
  /// Meta I: mark the item stale rather than delete it, or store as stale under an old CAS.
  bool invalidate : 1 = false;
  /// Meta x: a delete leaves an empty item, with the request's flags and expiry.
  bool empties : 1 = false;
  /// Meta u: the read does not count as an access.
  bool no_bump : 1 = false;
  /// For a `get` or `gets` of keyway's: it brings only what `want` says, and whether the item is
  /// stale, as `mg` would. Unlike that, it leaves the recache token alone.
  bool like_meta : 1 = false;
  /// When all are `none`, the order is update, create, recache, report.
  std::array<ExpiryStep, 4> expiry_steps{};
  std::uint32_t flags = 0;
  /// The item's new expiry (a store without one never expires), or the delay of a flush.
  std::optional<Expiry> expiry;
  /// On a miss, a read, arithmetic, append or prepend creates the item with this expiry.
  std::optional<Expiry> create;
  /// Meta R: win the recache token if the item expires before this.
  std::optional<Expiry> recache;
  /// For a delete: add and replace fail until then.
  std::optional<Expiry> hold;
  /// Act only if the item has this CAS. A store that has one is in mode set, append or prepend.
  std::optional<std::uint64_t> cas;
  /// Meta E: the CAS that the item gets if this changes it.
  std::optional<std::uint64_t> new_cas;
  std::uint64_t delta = 0;
  /// What a counter starts from when `create` makes it.
  std::uint64_t initial = 0;
  Blob value;
  Key key;

  Operation operation() const;
  bool is_meta() const { return command >= Command::meta_get && command <= Command::meta_debug; }
  /// Whether it has a meta flag that not every server with meta commands knows: E, x, or N or s on
  /// an append or prepend. No other store has `create` or wants a size.
  bool has_later_flags() const {
    return new_cas || empties || (command == Command::meta_set && (create || want.size));
  }

  /// Whether it can change an item: its value, its expiry or its existence.
  bool is_write() const;

  /// Whether running it twice differs from running it once, so that it must never be sent again.
  bool is_cumulative() const;
};

/// The name on the wire: `delete`, `mg`.
std::string_view name_of(Command command);
std::span<const std::string_view> keyed_command_names();
std::optional<Command> command_named(std::string_view name);

inline Operation Request::operation() const {
  switch (command) {
    case Command::get:
    case Command::gets:
    case Command::gat:
    case Command::gats:
    case Command::touch:
    case Command::meta_get:
      return Operation::read;
    case Command::set:
    case Command::add:
    case Command::replace:
    case Command::append:
    case Command::prepend:
    case Command::cas:
    case Command::meta_set:
      return Operation::store;
    case Command::remove:
    case Command::meta_delete:
      return Operation::remove;
    case Command::incr:
    case Command::decr:
    case Command::meta_arithmetic:
      return Operation::arithmetic;
    case Command::meta_debug:
      return Operation::debug;
    case Command::flush_all:
    case Command::version:
    case Command::stats:
      break;
  }
  return Operation::keyless;
}

inline bool Request::is_write() const {
  const Operation kind = operation();
  if (kind == Operation::read) {
    return expiry || create;
  }
  return kind != Operation::debug && kind != Operation::keyless;
}

}  // namespace keyway
