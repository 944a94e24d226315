#include "routing/placement/former_layout.hpp"

#include "common/buffer/transit.hpp"

namespace keyway {

FormerLayout::FormerLayout(config::Pool pool, Time ended, Tense tense)
    : pool_(std::move(pool)),
      placement_(pool_),
      ended_(ended),
      tense_(tense),
      uses_(pool_.servers.size()) {}

std::optional<std::size_t> FormerLayout::server_of(const Key& key) const {
  std::vector<std::size_t, transit::Allocator<std::size_t>> passed;
  std::optional index = placement_.owner(key);
  while (index && pool_.servers[*index].departed) {
    passed.push_back(*index);
    index = placement_.stand_in(key, passed);
  }
  return index;
}

void FormerLayout::restrict(std::size_t server, Use use) {
  Use before = use_of(server);
  while (before < use && !uses_[server].compare_exchange_weak(before, use)) {
  }
}

}  // namespace keyway
