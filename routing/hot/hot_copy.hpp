#pragma once

#include <cstdint>

#include "common/buffer/blob.hpp"
#include "common/clock.hpp"
#include "routing/core/call.hpp"
#include "routing/core/write_clock.hpp"

namespace keyway {

/// One hot item as its server gave it. A write removes no copy: it stops counting when its stamp
/// lapses or its time is up.
struct HotCopy {
  struct Facts {
    /// When its fetch was sent, and who answered.
    Time sent;
    ServerId server = ServerId::none;
    Time valid_until;
    /// When the item expires, Time::max() if it never does, or Time::min() if that is not known.
    Time expires;
    std::uint64_t cas = 0;
    WriteStamp stamp;
    std::uint32_t flags = 0;
    /// The item is one that only its server can answer for.
    bool ask_server = false;
    bool token_taken = false;
  };

  bool counts(const WriteClock& clock, Time now) const {
    return now < facts.valid_until && clock.is_current(facts.stamp);
  }

  /// Whether `check`, a later hit that lacks the value, is of this very item.
  bool is_confirmed_by(const Reply& check) const {
    return check.server == facts.server && check.cas_unique_since <= facts.sent &&
           check.cas == facts.cas && check.size == value.size() && check.flags == facts.flags;
  }

  /// Fills in the reply, unless the read needs the server.
  bool answer(Call& read, Time now) const {
    const bool wants_ttl = read.request.want.ttl;
    if (facts.ask_server || (wants_ttl && facts.expires == Time::min())) {
      return false;
    }
    Reply& reply = read.reply;
    reply.value = value;
    reply.size = static_cast<std::uint32_t>(value.size());
    reply.flags = facts.flags;
    reply.cas = facts.cas;
    reply.token_taken = facts.token_taken;
    if (wants_ttl) {
      reply.ttl = facts.expires == Time::max()
                      ? Reply::forever
                      : std::chrono::ceil<std::chrono::seconds>(facts.expires - now);
    }
    return true;
  }

  Facts facts;
  Blob value;
};

}  // namespace keyway
