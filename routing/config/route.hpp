#pragma once

#include <any>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "routing/config/setting.hpp"
#include "routing/config/traits.hpp"

namespace keyway {
class Route;
struct RouteParts;
}  // namespace keyway

namespace keyway::config {

/// What a route does with its children, as far as the table as a whole must know.
enum class Role : std::uint8_t {
  passes,   ///< It may send any key to each of them, or has none.
  selects,  ///< Each gets only some of the requests.
  copies,   ///< It keeps a key in all of them, and turns to the first before the others.
  mirrors,  ///< All get a request, and the first answers.
  refuses,  ///< It answers every request with an error.
  pool,     ///< It has no children and no settings: it is a pool,
  store,    ///< or the local store.
};

/// Keys that begin with `taken` may go to a child, with `put` in its place.
struct KeyChange {
  bool shortens() const { return taken != put && !taken.empty(); }

  std::string taken;
  std::string put;
  /// The routing prefix that they are given.
  std::optional<std::string> aside;
};

/// What a route does by itself. Its Traits follow from this and from its children's.
struct Nature {
  /// It hands each key to one fixed child, at once.
  bool keeps_order = false;
  /// `Route::taker_of` always leads through it.
  bool only_selects = false;
  /// It keeps something by the key or picks a place by it, so an item must have one key under it.
  bool goes_by_key = false;
  /// It has many keys for each item.
  bool merges_spellings = false;
  /// A write can be acknowledged though a child has missed it, which other processes must learn.
  bool spans = false;
  Copies copies = Copies::never;
  /// See Traits.
  bool first_only = false;
  /// How many of its children it needs, if it goes on serving when the others fail.
  std::optional<std::size_t> children_needed;
  /// The children that it does without, so that their pools need no stand-ins of their own.
  std::vector<const Route*> covered;
  /// See `has_meeting_pools`.
  bool lets_pools_meet = false;
  /// How it can lose a write or serve an old value, if it can. `check` warns of that.
  std::string_view loss;
  /// For each child that gets only some keys, or changed ones. The first that fits a key applies.
  std::vector<std::vector<KeyChange>> changes;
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
  virtual Nature nature(const Route& /*self*/) const { return {}; }
  /// A warning, if the route is probably not what was meant.
  virtual std::string advice(const Route& /*self*/, const TraitsByPath& /*all*/) const {
    return {};
  }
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
  Nature nature;
};

/// For Nature::covered.
std::vector<const Route*> first_children(const Route& route, std::size_t count);

}  // namespace keyway::config
