#include "routing/hot/hot_copies.hpp"

#include <algorithm>
#include <cstring>

#include "routing/copying/item.hpp"
#include "routing/core/delayed_flushes.hpp"

namespace keyway {
namespace {

using std::chrono::seconds;

/// Stored in front of the value.
using Facts = HotCopy::Facts;

}  // namespace

HotCopies::HotCopies(std::size_t memory_bytes, std::size_t max_value_bytes,
                     std::chrono::milliseconds ttl)
    : store_({.memory_bytes = memory_bytes, .max_value_bytes = max_value_bytes + sizeof(Facts)}),
      ttl_(ttl) {}

std::optional<HotCopy> HotCopies::find(const Key& key, Time now) {
  Reply stored;
  store_.execute({.want = {.value = true}, .key = key}, stored, now);
  if (!stored.ok()) {
    return std::nullopt;
  }
  HotCopy copy{.value = std::move(stored.value)};
  std::memcpy(&copy.facts, copy.value.view().data(), sizeof copy.facts);
  copy.value.remove_prefix(sizeof copy.facts);
  return copy;
}

void HotCopies::keep(const Call& fetch, const WriteClock& clock, Time sent, Time now,
                     bool ask_server) {
  const Reply& hit = fetch.reply;
  Facts facts{.sent = sent,
              .server = hit.server,
              .valid_until = sent + ttl_,
              .expires = hit.ttl ? Time::max() : Time::min(),
              .cas = hit.cas,
              .stamp = hit.stamp,
              .flags = hit.flags,
              .ask_server = ask_server || !is_copyable(hit),
              .token_taken = hit.token_taken};
  if (hit.ttl && *hit.ttl != Reply::forever) {
    facts.expires = sent + *hit.ttl;
    facts.valid_until = std::min(facts.valid_until, facts.expires - server_clock_margin);
  }
  facts.valid_until = std::min(facts.valid_until, clock.delayed_flushes().earliest(sent));
  if (facts.valid_until <= now || !clock.is_current(facts.stamp)) {
    return;
  }
  const std::string_view value = facts.ask_server ? "" : hit.value.view();
  Request set{.command = Command::set,
              .expiry = Expiry::after(std::chrono::ceil<seconds>(ttl_) + seconds{1}, now),
              .value = Blob::with_capacity(sizeof facts + value.size()),
              .key = fetch.request.key};
  set.value.append({reinterpret_cast<const char*>(&facts), sizeof facts});
  set.value.append(value);
  Reply ignored;
  store_.execute(set, ignored, now);
}

}  // namespace keyway
