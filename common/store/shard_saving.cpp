// Carrying a shard's items to another store.

#include <algorithm>
#include <string>

#include "common/store/shard.hpp"

namespace keyway::store {
namespace {

/// Half of the versions are left for what is yet to be written.
constexpr std::uint64_t most_restored_versions = std::uint64_t{1} << 46;

}  // namespace

void Shard::save(const std::function<void(const SavedItem&)>& visit) const {
  std::string value;
  const std::function<void(const Item&)> save_item = [&](const Item& item) {
    if (is_gone(item)) {
      return;
    }
    value.resize(item.held ? 0 : item.value_size());
    value_of(item).read(value);
    visit({.key = item.key(),
           .value = value,
           .flags = item.flags(),
           .expires = item.expiry == never ? 0 : item.expiry,
           .last_access = now_ - item.idle(now_),
           .cas = cas_of(item),
           .fetched = item.fetched,
           .stale = item.stale,
           .token_taken = item.token_taken,
           .held = item.held});
  };
  for (std::uint32_t position = index_.scan(0, save_item); position != 0;) {
    position = index_.scan(position, save_item);
  }
}

void Shard::resume(std::uint64_t highest_cas) {
  restored_cas_ = highest_cas;
  version_ = restored_version_ = std::min(highest_cas, most_restored_versions);
}

bool Shard::restore(const SavedItem& saved, Hash hash, Reservation& reservation) {
  const bool fits_version = saved.cas != 0 && saved.cas <= restored_version_;
  const Second expiry = saved.expires == 0 ? never : static_cast<Second>(saved.expires);
  Item* item = put({.key = saved.key,
                    .hash = hash,
                    .flags = saved.flags,
                    .expiry = expiry,
                    .before = saved.value,
                    .cas = fits_version ? std::nullopt : std::optional(saved.cas)},
                   find(saved.key, hash), reservation);
  if (item == nullptr) {
    return false;
  }
  if (fits_version) {
    item->set_version(saved.cas);
  }
  item->set_accessed(std::min(static_cast<Second>(saved.last_access), now_));
  item->set_uses(saved.fetched ? 1 : 0);
  item->fetched = saved.fetched;
  item->stale = saved.stale;
  item->token_taken = saved.token_taken;
  if (saved.held) {
    hold(*item, expiry);
  }
  return true;
}

}  // namespace keyway::store
