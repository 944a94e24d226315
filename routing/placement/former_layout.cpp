#include "routing/placement/former_layout.hpp"

namespace keyway {

FormerLayout::FormerLayout(config::Pool pool, Time ended, Tense tense)
    : pool_(std::move(pool)),
      placement_(pool_),
      ended_(ended),
      tense_(tense),
      uses_(pool_.servers.size()) {}

std::optional<std::size_t> FormerLayout::server_of(const Key& key) const {
  const std::size_t index = placement_.owner(key);
  return pool_.servers[index].departed ? std::nullopt : std::optional(index);
}

void FormerLayout::restrict(std::size_t server, Use use) {
  Use before = use_of(server);
  while (before < use && !uses_[server].compare_exchange_weak(before, use)) {
  }
}

}  // namespace keyway
