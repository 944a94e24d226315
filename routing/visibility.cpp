#include "routing/visibility.hpp"

#include <algorithm>

#include "routing/core/reserved_keys.hpp"

namespace keyway {

Visibility::Visibility(const Route& root, const config::Route& table) : root_(root) {
  config::Ways all;
  follow(table, {config::Way{}}, [&all](const config::Route& route, const config::Ways& ways) {
    for (const config::Way& way : ways) {
      if (!route.settings && !way.is_mirrored) {
        all.insert(way.widened());
      }
    }
    return true;
  });
  spellings_.assign(all.begin(), all.end());
  std::ranges::stable_sort(spellings_, {}, [](const config::Way& each) {
    return std::pair(each.given != each.stored, std::ssize(each.given) - std::ssize(each.stored));
  });
}

std::optional<Visibility::Sight> Visibility::of(const Backend& place, const Key& stored) const {
  const std::string_view bytes = stored.view();
  if (is_reserved(bytes)) {
    return std::nullopt;
  }
  std::optional<Sight> found;
  for (const config::Way& spelling : spellings_) {
    if (!bytes.starts_with(spelling.stored)) {
      continue;
    }
    const std::string given = std::string(spelling.given).append(bytes, spelling.stored.size());
    if (given.empty() || given.size() > Key::max_size) {
      continue;
    }
    const Request read{
        .command = Command::get, .want = {.value = true, .flags = true}, .key = Key(given)};
    Walk walk{.every_place = true};
    root_.walk(read, walk);
    const auto here = std::ranges::find_if(walk.places, [&](const Walk::Place& each) {
      return each.backend->id() == place.id() && each.key == bytes;
    });
    if (here == walk.places.end() || (found && here->stand_in)) {
      continue;
    }
    found = Sight{read.key, {walk.places.begin(), here}, here->stand_in};
    // By another key, it may be more than a stand-in.
    if (!here->stand_in) {
      break;
    }
  }
  return found;
}

}  // namespace keyway
