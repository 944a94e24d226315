#include "routing/config/ways.hpp"

#include <span>

namespace keyway::config {
namespace {

constexpr std::size_t most_ways = 4096;

void go_on(const Route& route, const Way& way, std::span<const KeyChange> changes, Ways& below) {
  for (const KeyChange& change : changes) {
    const bool fits_all = way.stored.starts_with(change.taken);
    if ((!fits_all && !change.taken.starts_with(way.stored)) || below.size() >= most_ways) {
      continue;
    }
    Way next = way;
    next.given += fits_all ? "" : change.taken.substr(way.stored.size());
    next.stored = change.put + (fits_all ? way.stored.substr(change.taken.size()) : "");
    next.aside = change.aside.value_or(way.aside);
    next.is_certain = way.is_certain && !route.is(Role::selects) && changes.size() == 1;
    if (change.shortens() && way.shortened_by.empty()) {
      next.shortened_by = route.path;
    }
    below.insert(std::move(next));
    if (fits_all) {
      break;
    }
  }
}

}  // namespace

Way Way::widened() const {
  Way wide{.given = given, .stored = stored, .aside = aside};
  while (!wide.given.empty() && wide.stored.ends_with(wide.given.back())) {
    wide.given.pop_back();
    wide.stored.pop_back();
  }
  return wide;
}

void follow(const Route& route, const Ways& ways,
            const std::function<bool(const Route&, const Ways&)>& visit) {
  if (ways.empty() || !visit(route, ways)) {
    return;
  }
  const std::vector<KeyChange> none(1);
  const auto& changes = route.nature.changes;
  for (std::size_t index = 0; index < route.children.size(); ++index) {
    Ways below;
    for (Way way : ways) {
      way.is_mirrored = way.is_mirrored || (route.is(Role::mirrors) && index != 0);
      go_on(route, way, index < changes.size() ? changes[index] : none, below);
    }
    follow(*route.children[index], below, visit);
  }
}

}  // namespace keyway::config
