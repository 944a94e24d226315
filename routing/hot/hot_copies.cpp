#include "routing/hot/hot_copies.hpp"

#include <algorithm>
#include <cstring>

#include "routing/routes/repair.hpp"

namespace keyway {
namespace {

using std::chrono::seconds;

/// Stored in front of the value.
struct Header {
  Time valid_until;
  /// When the item expires, Time::max() if it never does, or Time::min() if that is not known.
  Time expires;
  std::uint64_t cas;
  WriteStamp stamp;
  bool tagged_cas;
  bool ask_server;
  bool token_taken;
};

/// memcached's clock moves once a second, and now and then by two because its timer drifts. So an
/// expiry or a delayed flush happens near its time and not at it.
constexpr seconds clock_margin{2};

}  // namespace

HotCopies::HotCopies(std::size_t memory_bytes, std::size_t max_value_bytes,
                     std::chrono::milliseconds ttl)
    : store_({.memory_bytes = memory_bytes, .max_value_bytes = max_value_bytes + sizeof(Header)}),
      ttl_(ttl) {}

HotCopies::Found HotCopies::find(Call& read, const WriteClock& clock, Time now) {
  Reply stored;
  store_.execute(
      {.command = Command::get, .want = {.value = true, .flags = true}, .key = read.request.key},
      stored, now);
  if (!stored.ok()) {
    return Found::nothing;
  }
  Header header{};
  std::memcpy(&header, stored.value.view().data(), sizeof header);
  if (now >= header.valid_until || !clock.is_current(header.stamp) ||
      header.tagged_cas != read.lineage.tag_cas) {
    return Found::nothing;
  }
  if (header.ask_server || (read.request.want.ttl && header.expires == Time::min())) {
    return Found::ask_server;
  }
  Reply& reply = read.reply;
  reply.value = std::move(stored.value);
  reply.value.remove_prefix(sizeof header);
  reply.size = static_cast<std::uint32_t>(reply.value.size());
  reply.flags = stored.flags;
  reply.cas = header.cas;
  reply.token_taken = header.token_taken;
  if (read.request.want.ttl) {
    reply.ttl = header.expires == Time::max() ? Reply::forever
                                              : std::chrono::ceil<seconds>(header.expires - now);
  }
  return Found::hit;
}

void HotCopies::keep(const Call& fetch, const WriteClock& clock, Time sent, Time now) {
  const Reply& hit = fetch.reply;
  Header header{.valid_until = sent + ttl_,
                .expires = hit.ttl ? Time::max() : Time::min(),
                .cas = hit.cas,
                .stamp = hit.stamp,
                .tagged_cas = fetch.lineage.tag_cas,
                .ask_server = !is_copyable(hit),
                .token_taken = hit.token_taken};
  if (hit.ttl && *hit.ttl != Reply::forever) {
    header.expires = sent + *hit.ttl;
    header.valid_until = std::min(header.valid_until, header.expires - clock_margin);
  }
  if (sent < clock.flush_due() + clock_margin) {
    header.valid_until = std::min(header.valid_until, clock.flush_due() - clock_margin);
  }
  if (header.valid_until <= now || !clock.is_current(header.stamp)) {
    return;
  }
  Request set{.command = Command::set,
              .flags = hit.flags,
              .expiry = Expiry::after(std::chrono::ceil<seconds>(ttl_) + seconds{1}, now),
              .value = Blob::with_capacity(sizeof header + hit.value.size()),
              .key = fetch.request.key};
  set.value.append({reinterpret_cast<const char*>(&header), sizeof header});
  set.value.append(header.ask_server ? "" : hit.value.view());
  Reply ignored;
  store_.execute(set, ignored, now);
}

}  // namespace keyway
