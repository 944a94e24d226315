#include <cstddef>
#include <limits>

#include "common/protocol/base64.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "common/protocol/server/translation.hpp"

namespace keyway {
namespace {

using Obstacle = std::optional<std::string_view>;
using server_wire::compares;
using server_wire::is_text_safe;

/// With more, memcached rejects the command line and then runs the value as commands.
constexpr std::size_t largest_value = std::numeric_limits<std::int32_t>::max() - 2;

Obstacle meta_obstacle(const Request& request) {
  const std::string_view key = request.key.view();
  if (base64::encoded_size(key.size()) > Key::max_size && !is_text_safe(key)) {
    return "a meta pool cannot carry a key of over 186 bytes with a space, CR, LF or NUL";
  }
  // The answer to `me` may name the key unencoded, and would then be more than one line.
  if (request.command == Command::meta_debug && key.find('\n') != std::string_view::npos) {
    return "me cannot be sent to a pool for a key with LF";
  }
  return std::nullopt;
}

Obstacle read_needs_meta(const Request& request) {
  if (request.create) {
    return "creating an item on a miss (flag N) needs a meta pool";
  }
  if (request.recache) {
    return "early recache (flag R) needs a meta pool";
  }
  if (request.no_bump) {
    return "reading without a bump (flag u) needs a meta pool";
  }
  if (request.is_meta() && (request.want.fetched || request.want.last_access)) {
    return "an item's access history (flags h and l) needs a meta pool";
  }
  return std::nullopt;
}

/// What neither binary nor text can carry.
Obstacle needs_meta(const Request& request) {
  const Operation operation = request.operation();
  if (operation == Operation::debug) {
    return "me needs a meta pool";
  }
  if (const Obstacle found = obstacle(Release{}, request)) {
    return found;
  }
  if (request.is_meta() && request.want.ttl &&
      (operation == Operation::read || operation == Operation::arithmetic)) {
    return "the remaining TTL (flag t) needs a meta pool";
  }
  if (request.invalidate &&
      (operation == Operation::remove || (operation == Operation::store && request.cas))) {
    return "marking an item stale (flag I) needs a meta pool";
  }
  if (operation == Operation::arithmetic && request.expiry) {
    return "arithmetic that sets a TTL (flag T) needs a meta pool";
  }
  return operation == Operation::read ? read_needs_meta(request) : std::nullopt;
}

Obstacle text_obstacle(const Request& request) {
  if (!is_text_safe(request.key.view())) {
    return "a text pool cannot carry a key with a space, CR, LF or NUL";
  }
  const Operation operation = request.operation();
  if (operation == Operation::read) {
    return std::nullopt;
  }
  if (compares(request) && (operation == Operation::remove || request.is_cumulative())) {
    return "a text pool cannot compare a CAS on delete, append, prepend or arithmetic";
  }
  if (request.is_meta() && request.want.cas && operation != Operation::remove) {
    return "a text pool cannot return the CAS of a write (flag c)";
  }
  if (request.create && operation == Operation::arithmetic) {
    return "a text pool cannot create a counter on a miss";
  }
  return std::nullopt;
}

}  // namespace

std::optional<std::string_view> obstacle(Release server, const Request& request) {
  if (!request.has_later_flags() || server >= Release{1, 6, 27}) {
    return std::nullopt;
  }
  if (request.new_cas) {
    return "choosing the CAS (flag E) needs a meta pool of memcached 1.6.27 or later";
  }
  if (request.empties) {
    return "emptying an item (flag x) needs a meta pool of memcached 1.6.27 or later";
  }
  if (server >= Release{1, 6, 20}) {
    return std::nullopt;
  }
  return request.create
             ? "an append or prepend that creates the item (flag N) needs a meta pool of "
               "memcached 1.6.20 or later"
             : "the size after an append or prepend (flag s) needs a meta pool of "
               "memcached 1.6.20 or later";
}

std::optional<std::string_view> obstacle(Protocol protocol, const Request& request) {
  if (request.operation() == Operation::keyless) {
    return std::nullopt;
  }
  if (request.key.size() == 0) {
    return "a pool cannot carry an empty key";
  }
  if (request.hold) {
    return "a pool cannot hold a deleted key: only the local store can";
  }
  if (request.value.size() > largest_value) {
    return "a pool cannot carry a value of 2 GiB";
  }
  if (protocol == Protocol::meta) {
    return meta_obstacle(request);
  }
  if (const Obstacle found = needs_meta(request)) {
    return found;
  }
  return protocol == Protocol::text ? text_obstacle(request) : std::nullopt;
}

}  // namespace keyway
