#include "tests/unit/simulation/evictor.hpp"

#include <algorithm>
#include <utility>

namespace keyway::simulation {
namespace {

/// By memcached's defaults: 59 bytes beside the key and value, and classes a quarter apart.
std::size_t chunk_size_for(std::size_t key_and_value) {
  std::size_t chunk = 96;
  while (chunk < 59 + key_and_value) {
    chunk = (chunk + chunk / 4 + 7) / 8 * 8;
  }
  return chunk;
}

}  // namespace

std::optional<std::string> Evictor::on_stored(const std::string& key, std::size_t value_size) {
  on_removed(key);
  std::vector<Item>& items = classes_[chunk_size_for(key.size() + value_size)];
  std::optional<std::string> evicted;
  if (items.size() == room_) {
    const auto victim = std::ranges::min_element(items, {}, &Item::was_read);
    evicted = std::move(victim->key);
    items.erase(victim);
  }
  items.push_back({key});
  return evicted;
}

void Evictor::on_read(const std::string& key) {
  for (auto& [size, items] : classes_) {
    if (std::erase_if(items, [&](const Item& item) { return item.key == key; }) != 0) {
      items.push_back({key, true});
    }
  }
}

void Evictor::on_removed(const std::string& key) {
  for (auto& [size, items] : classes_) {
    std::erase_if(items, [&](const Item& item) { return item.key == key; });
  }
}

}  // namespace keyway::simulation
