#include "proxy/sharing/lease.hpp"

#include "proxy/journal/own_keys.hpp"

namespace keyway::sharing {
namespace {

constexpr std::chrono::seconds lease_life{3};
constexpr std::chrono::milliseconds renewal_period{100};
constexpr std::chrono::milliseconds holder_patience{350};

/// A server that is too full for the item, or takes none of keyway's, must be replayed all the
/// same.
bool is_refusal(const Reply& reply) {
  return reply.status == Status::out_of_memory || reply.status == Status::invalid ||
         reply.fault == Fault::server;
}

}  // namespace

ReplayLease::ReplayLease(const Roster& roster, const Member& member)
    : roster_(roster),
      key_(own_keys::lease(static_cast<std::uint64_t>(member.id))),
      link_(member.link),
      renewal_(roster.context.scheduler, [this] { renew(); }) {}

ReplayLease::~ReplayLease() {
  if (is_held_) {
    tell(*link_, own_removal(key_));
  }
}

Async<bool> ReplayLease::take(Sighting& seen) {
  const Time sent = roster_.now();
  Subcall call(own_read(key_), {});
  co_await call.ask(*link_);
  if (is_refusal(call.reply)) {
    co_return true;
  }
  const std::uint64_t version = call.reply.cas;
  if (std::exchange(seen.version, version) != version || version == 0) {
    seen.time = roster_.now();
  }
  const bool is_taken = call.reply.ok();
  if (is_taken ? sent < seen.time + holder_patience : call.reply.status != Status::not_found) {
    co_return false;
  }
  call.request = own_store(is_taken ? Command::cas : Command::add, key_, "", lease_life);
  call.request.cas = is_taken ? std::optional(version) : std::nullopt;
  co_await call.ask(*link_);
  is_held_ = call.reply.ok();
  if (is_held_) {
    renewal_.ring_by(roster_.now() + renewal_period);
  }
  co_return is_held_ || is_refusal(call.reply);
}

void ReplayLease::renew() {
  tell(*link_, own_store(Command::set, key_, "", lease_life));
  renewal_.ring_by(roster_.now() + renewal_period);
}

}  // namespace keyway::sharing
