#include "routing/inspection/outline.hpp"

#include "routing/config/distributions.hpp"
#include "routing/config/route.hpp"
#include "routing/config/shapes.hpp"

namespace keyway {
namespace {

/// Lists the settings that have a value.
std::string listing(const Section& section) {
  std::string text;
  for (const auto& [key, setting] : section.settings) {
    if (setting.value != R"("")") {
      text.append(text.empty() ? "" : ", ").append(key).append(" ").append(setting.value);
    }
  }
  return text;
}

class Outliner {
 public:
  /// It takes a copy, because settings are bound to members that they could change.
  explicit Outliner(config::Config config) {
    for (const auto& [name, route] : config.routes) {
      names_.try_emplace(route.get(), name);
    }
    for (const auto& [name, route] : config.routes) {
      add_route(*route);
    }
    for (auto& [name, pool] : config.pools) {
      add_pool("pools." + name, pool);
    }
    for (config::Listener& listener : config.listeners) {
      listener.route = listener.route == config.route ? nullptr : listener.route;
      Section& section =
          add("listen[" + listener.address.text() + "]", declare_listener(listener).shown());
      section.summary = listing(section);
    }
    add("", declare_top(config).shown());
  }

  Outline take() { return std::move(outline_); }

 private:
  Section& add(const std::string& path, const std::vector<config::Shown>& shown) {
    Section& section = outline_[path];
    for (const config::Shown& each : shown) {
      section.settings[each.key] = {.value = each.child ? refer_to(*each.child) : each.value,
                                    .steers = each.steers};
    }
    return section;
  }

  void add_pool(const std::string& path, config::Pool& pool) {
    add(path, declare_pool(pool).shown()).summary =
        pool.discover ? "discover " + pool.discover->text() : "";
    std::size_t position = 0;
    for (config::Server& server : pool.servers) {
      Section& section =
          add(path + ".servers[" + server.name + "]", declare_server(server).shown());
      if (follows_list_order(pool.distribution)) {
        section.settings["position"].value = std::to_string(position++);
      }
      section.summary = listing(section);
    }
  }

  void add_route(const config::Route& route) {
    Section& section = add(route.path, route.shown);
    section.kind = route.type.name;
    section.summary = section.kind + (section.settings.empty() ? "" : ": ") + listing(section);
  }

  /// A child is shown by its name. One that has none is shown by its type, and has a section.
  std::string refer_to(const config::Route& child) {
    if (child.is(config::Role::pool)) {
      return child.pool;
    }
    if (const auto named = names_.find(&child); named != names_.end()) {
      return named->second;
    }
    if (!child.settings) {
      return std::string(child.type.name);
    }
    add_route(child);
    return "{" + std::string(child.type.name) + "}";
  }

  Outline outline_;
  std::map<const config::Route*, std::string> names_;
};

}  // namespace

Outline outline_of(const config::Config& config) {
  return Outliner(config).take();
}

}  // namespace keyway
