#include "proxy/upstream/item_backlog.hpp"

#include <algorithm>
#include <array>

namespace keyway {

void ItemBacklog::push(const ListedItem& item) {
  const std::string_view key = item.key.view();
  keys_.insert(keys_.end(), key.begin(), key.end());
  facts_.push_back({.expires = item.expires,
                    .last_access = item.last_access,
                    .cas = item.cas,
                    .footprint = static_cast<std::uint32_t>(item.footprint),
                    .flags = item.flags,
                    .value_size = item.value_size,
                    .fetched = item.fetched,
                    .key_size = static_cast<std::uint8_t>(key.size())});
}

ListedItem ItemBacklog::pop() {
  const Facts facts = facts_.front();
  facts_.pop_front();
  std::array<char, Key::max_size> key{};
  const auto key_end = keys_.begin() + facts.key_size;
  std::copy(keys_.begin(), key_end, key.data());
  keys_.erase(keys_.begin(), key_end);
  return {.key = Key({key.data(), facts.key_size}),
          .expires = facts.expires,
          .last_access = facts.last_access,
          .cas = facts.cas,
          .fetched = facts.fetched,
          .footprint = facts.footprint,
          .flags = facts.flags,
          .value_size = facts.value_size};
}

}  // namespace keyway
