#include "proxy/control/reconcile.hpp"

#include <algorithm>

namespace keyway {
namespace {

/// Returns whether the new listeners differ in more than a reload can change.
bool keep_listeners(const config::Config& running, config::Config& next,
                    std::vector<std::string>& errors) {
  bool differ = running.listeners.size() != next.listeners.size();
  std::vector<config::Listener> kept;
  for (const config::Listener& old : running.listeners) {
    const auto found = std::ranges::find(next.listeners, old.address, &config::Listener::address);
    const bool listed = found != next.listeners.end();
    config::Listener& listener = kept.emplace_back(listed ? *found : old);
    differ = differ || !listed || listener.mode != old.mode;
    listener.mode = old.mode;
    if (!listed) {
      listener.route = next.route;
      if (old.route != running.route || !next.route) {
        errors.push_back("listen: removing " + old.address.text() +
                         ", which has a route of its own, needs a restart");
      }
    }
  }
  next.listeners = std::move(kept);
  return differ;
}

}  // namespace

LoadedConfig reconcile(const config::Config& running, LoadedConfig loaded) {
  if (!loaded.config) {
    return loaded;
  }
  config::Config next = *loaded.config;
  const auto needs_restart = [&](const std::string& name) {
    loaded.errors.push_back(name + " has changed, which needs a restart; the rest is applied");
  };
  const auto keep = [&](auto& value, const auto& running_value, const std::string& name) {
    if (std::exchange(value, running_value) != running_value) {
      needs_restart(name);
    }
  };
  const bool listeners_differ = keep_listeners(running, next, loaded.errors);
  if (!loaded.errors.empty()) {
    return {.errors = std::move(loaded.errors)};
  }
  if (listeners_differ) {
    needs_restart("listen");
  }
  keep(next.admin, running.admin, "admin");
  keep(next.threads, running.threads, "threads");
  keep(next.local.memory_bytes, running.local.memory_bytes, "local.memory_mb");
  keep(next.local.evict, running.local.evict, "local.evict");
  keep(next.local.file, running.local.file, "local.file");
  keep(next.limits.max_value_bytes, running.limits.max_value_bytes, "limits.max_value_bytes");
  keep(next.journal.dir, running.journal.dir, "journal.dir");
  loaded.config = std::make_shared<const config::Config>(std::move(next));
  return loaded;
}

}  // namespace keyway
