#include "routing/config/route.hpp"

#include <algorithm>
#include <span>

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

std::vector<const Route*> first_children(const Route& route, std::size_t count) {
  std::vector<const Route*> first(std::min(count, route.children.size()));
  std::ranges::transform(std::span(route.children).first(first.size()), first.begin(),
                         &RoutePtr::get);
  return first;
}

}  // namespace keyway::config
