#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "common/protocol/key.hpp"
#include "routing/config/config.hpp"

namespace keyway::insight {

/// Whether a client that the listener has admitted may list its keys.
bool lists_keys(const config::Config& config, const config::Listener& listener);

/// A key or a prefix, with the listener that it came by. Only a Viewer turns it into text.
struct SeenKey {
  std::uint64_t hash() const { return key.hash() + listener; }
  bool operator==(const SeenKey&) const = default;

  Key key;
  std::size_t listener = 0;
};

/// Somebody who asks what the clients are doing. Whole keys are shown only to one who could list
/// them on the listener that they came by.
class Viewer {
 public:
  /// A client of that listener. It sees nothing of listeners whose login it has not given.
  static Viewer client_of(const config::Config& config, std::size_t listener);
  /// On the admin port, from who knows where.
  static Viewer stranger(const config::Config& config);
  /// On the admin port, from this host. `user` is asked only if it matters.
  static Viewer on_this_host(const config::Config& config,
                             const std::function<std::optional<uid_t>()>& user);

  /// Whether it is told of that listener's clients and requests at all.
  bool sees(std::size_t listener) const { return sights_[listener] != Sight::nothing; }
  bool sees_keys(std::size_t listener) const { return sights_[listener] == Sight::keys; }
  bool sees_any_keys() const;
  bool sees_all_keys() const;

  /// Each is whole or masked. One that is empty stays so.
  Key key(const SeenKey& seen) const;
  Key prefix(const SeenKey& seen) const;

  /// Whether all that `earlier` was shown could be shown to this one.
  bool sees_as_much_as(const Viewer& earlier) const;

 private:
  enum class Sight : std::uint8_t { nothing, masks, keys };

  explicit Viewer(const config::Config& config)
      : sights_(config.listeners.size(), Sight::masks), settings_(config.monitoring) {}

  std::vector<Sight> sights_;
  config::Monitoring settings_;
};

}  // namespace keyway::insight
