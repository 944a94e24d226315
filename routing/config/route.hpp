#pragma once

#include <any>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "routing/config/setting.hpp"

namespace keyway {
class Route;
struct RouteParts;
}  // namespace keyway

namespace keyway::config {

/// What a route does with its children, as far as the table as a whole must know.
enum class Role : std::uint8_t {
  passes,      ///< It may send any key to each of them, or has none.
  selects,     ///< Each gets only some of the requests.
  falls_back,  ///< A later one stands in for an earlier one.
  copies,      ///< It keeps a key in all of them, and turns to the first before the others.
  mirrors,     ///< All get a request, and the first answers.
  refuses,     ///< It answers every request with an error.
  pool,        ///< It has no children and no settings: it is a pool,
  store,       ///< or the local store.
};

/// The settings of one route. Each type in routing/routes derives from this, and also has the
/// constants `name`, `sentence` and, unless it `passes`, `role`. Its class `Running` is one
/// worker's route, made from the settings and the RouteParts.
class RouteSettings {
 public:
  static constexpr Role role = Role::passes;

  virtual ~RouteSettings() = default;

  virtual Settings declare() = 0;
  /// What the routes of all workers share. `before` is what they did until a reload, or empty.
  virtual std::any share(const Config& /*config*/, const std::any& /*before*/) const { return {}; }
  /// A warning, if the route can lose a write or is probably not what was meant.
  virtual std::string hazard(const Config& /*config*/, const Route& /*self*/) const { return {}; }
  /// How many of its children it needs, if it goes on serving when the others fail.
  virtual std::optional<std::size_t> children_needed() const { return {}; }
  /// Whether a write can go to several children and be missed by one, though its role does not say
  /// so.
  virtual bool repeats_writes() const { return false; }
  /// Whether it keeps copies for this host alone, in a place that other processes do not share.
  virtual bool is_near_tier() const { return false; }
  /// Whether its two children may be pools with a server in common. See `are_meeting_pools`.
  virtual bool lets_pools_meet() const { return false; }
  /// Equal for two routes that change keys alike, and empty if it leaves them as they are.
  virtual std::string rewriting() const { return {}; }
};

struct RouteType {
  std::string_view name;
  std::string_view sentence;
  Role role = Role::passes;
  std::shared_ptr<RouteSettings> (*make)() = nullptr;
  std::shared_ptr<keyway::Route> (*build)(const RouteSettings&, const RouteParts&) = nullptr;
};

/// See routing/routes/types.cpp.
std::vector<RouteType> route_types();
template <typename Type>
RouteType route_type();

/// One node of the table: a route with a type, a pool, or the local store.
struct Route {
  static Route to_pool(std::string path, const std::string& pool);
  static Route to_store(std::string path) {
    return {.path = std::move(path), .type = {.name = "local", .role = Role::store}};
  }

  bool is(Role role) const { return type.role == role; }
  /// Whether both are the same pool, the local store or the same named route.
  bool is_same_target(const Route& other) const {
    return this == &other || (!settings && type.role == other.type.role && pool == other.pool);
  }
  /// Whether its children that serve anything are not all one. A refusal loses nothing.
  bool children_differ() const;

  /// Where it is written, which is also its identity across reloads: `routes.carts`, `route.to[1]`.
  std::string path;
  RouteType type;
  std::string pool;
  /// Null for a pool and for the store.
  std::shared_ptr<const RouteSettings> settings;
  std::vector<Shown> shown;
  /// In the order of its settings. One may come twice.
  std::vector<RoutePtr> children;
};

/// Those and all under them, each once, by path.
std::map<std::string_view, const Route*> routes_under(std::vector<RoutePtr> roots);

bool reaches_pool(const RoutePtr& route);
/// Whether a pool under these speaks `text` or `binary`, and so cannot tell TTLs.
bool reaches_pool_without_meta(const Config& config, const std::vector<RoutePtr>& routes);

/// Whether other processes can find the marks and versions of what these routes hold: sharing is
/// on, and they all end in meta pools, by ways that lose no write.
bool is_shared(const Config& config, const std::vector<RoutePtr>& routes);

}  // namespace keyway::config
