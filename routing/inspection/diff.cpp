#include "routing/inspection/diff.hpp"

#include <set>

#include "routing/inspection/outline.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

template <typename Value>
std::set<std::string> keys_of(const std::map<std::string, Value>& one,
                              const std::map<std::string, Value>& other) {
  std::set<std::string> keys;
  for (const auto* map : {&one, &other}) {
    for (const auto& [key, value] : *map) {
      keys.insert(key);
    }
  }
  return keys;
}

void compare(const std::string& path, const Section& before, const Section& after,
             Changes& changes) {
  for (const std::string& key : keys_of(before.settings, after.settings)) {
    const auto setting_in = [&](const Section& section) {
      const auto found = section.settings.find(key);
      return found == section.settings.end() ? config::Shown{.value = "(not set)"} : found->second;
    };
    const config::Shown old = setting_in(before);
    const config::Shown next = setting_in(after);
    if (old.value != next.value) {
      std::string& line = changes.lines.emplace_back("~ " + path);
      line.append(path.empty() ? "" : ".").append(key).append(": ");
      line.append(old.value).append(" -> ").append(next.value);
      changes.reroutes = changes.reroutes || old.steers || next.steers;
    }
  }
}

void mention(const std::string& sign, const std::string& path, const Outline& outline,
             Changes& changes) {
  if (const auto found = outline.find(path); found != outline.end()) {
    const std::string& summary = found->second.summary;
    changes.lines.push_back(sign + " " + path + (summary.empty() ? "" : " (" + summary + ")"));
  }
}

}  // namespace

Changes changes_between(const config::Config& before, const config::Config& after) {
  const Outline old = outline_of(before);
  const Outline next = outline_of(after);
  Changes changes;
  for (const std::string& path : keys_of(old, next)) {
    const bool in_both = old.contains(path) && next.contains(path);
    if (in_both && old.at(path).kind == next.at(path).kind) {
      compare(path, old.at(path), next.at(path), changes);
    } else {
      mention("-", path, old, changes);
      mention("+", path, next, changes);
      changes.reroutes = changes.reroutes || in_both;
    }
  }
  return changes;
}

Movement movement_between(const config::Pool& before, const config::Pool& after) {
  if (place_alike(before, after)) {
    return {};
  }
  std::set<std::string> known;
  for (const config::Server& server : before.servers) {
    known.insert(server.address.text());
  }
  const Placement old_placement(before);
  const Placement new_placement(after);
  std::map<std::pair<std::size_t, std::size_t>, std::size_t> flows;
  for (std::size_t number = 0; number < Movement::sample_size; ++number) {
    const Key key("sample" + std::to_string(number));
    ++flows[{old_placement.owner(key), new_placement.owner(key)}];
  }
  Movement movement;
  for (const auto& [flow, count] : flows) {
    const config::Server& old = before.servers[flow.first];
    const config::Server& next = after.servers[flow.second];
    if (old.address.text() != next.address.text()) {
      const bool replaced = old.name == next.name && !known.contains(next.address.text());
      (replaced ? movement.readdressed : movement.moved) +=
          static_cast<double>(count) / Movement::sample_size;
    }
  }
  return movement;
}

}  // namespace keyway
