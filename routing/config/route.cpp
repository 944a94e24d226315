#include "routing/config/route.hpp"

#include <algorithm>

namespace keyway::config {

Route Route::to_pool(std::string path, const std::string& pool) {
  return {.path = std::move(path),
          .type = {.name = "pool", .role = Role::pool},
          .pool = pool,
          .shown = {{.key = "name", .value = pool, .phrase = pool, .steers = true}}};
}

bool Route::children_differ() const {
  std::vector<RoutePtr> serving = children;
  std::erase_if(serving, [](const RoutePtr& child) { return child->is(Role::refuses); });
  return std::ranges::any_of(
      serving, [&](const RoutePtr& child) { return !child->is_same_target(*serving.front()); });
}

}  // namespace keyway::config
