#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <string_view>

namespace keyway::config {

struct Config;
struct Route;

/// When an item is read in one place and written to another. Each includes the one before.
enum class Copies : std::uint8_t { never, on_reads, on_writes };

/// What a route is, with all that is under it. Locks, sharing and warnings follow from this.
struct Traits {
  const Route* route = nullptr;
  /// Two requests for one key take effect in the order sent, without the first being waited for.
  /// That holds when each goes to one fixed place in one step.
  bool keeps_order = true;
  Copies copies = Copies::never;
  /// Its writes take the key's lock, which keeps copies off.
  bool locks = false;
  bool is_under_lock = false;
  /// Only its first place may decide a write that depends on the stored item.
  bool first_only = false;
  /// It answers for a child that fails.
  bool covers = false;
  /// It may take the start off a key.
  bool shortens_keys = false;
  /// Its pools all speak meta.
  bool tells_ttls = true;
  /// Other processes can find the marks and versions of what it holds: sharing is on, and it ends
  /// only in meta pools, by ways that lose no write.
  bool is_shared = false;
  bool has_store = false;
  std::set<std::string> pools;
};

/// By the route's path.
using TraitsByPath = std::map<std::string_view, Traits>;

/// For the routes that listeners reach, and those under `also`. The `resized` pools are moving
/// their keys.
TraitsByPath derive_traits(const Config& config, const Route* also = nullptr,
                           const std::set<std::string>& resized = {});

/// Gives stand-ins to each pool that names no `on_failure`, if nothing else covers for its servers
/// and they can hold what processes must share.
void give_stand_ins(Config& config);

/// The addresses of a route's servers, the names that they are discovered by, and `local`.
std::set<std::string> places_of(const Config& config, const Traits& traits);

}  // namespace keyway::config
