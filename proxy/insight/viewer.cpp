#include "proxy/insight/viewer.hpp"

#include <sys/stat.h>

#include <algorithm>

#include "proxy/insight/prefix.hpp"
#include "proxy/security/secrets.hpp"
#include "routing/config/route.hpp"

namespace keyway::insight {
namespace {

/// The authorities that must have signed a client's certificate, if any must.
std::string_view required_authorities(const config::Listener& listener) {
  const auto& tls = listener.tls;
  return tls && tls->client_cert == config::ClientCert::required ? std::string_view(tls->client_ca)
                                                                 : std::string_view();
}

/// Whether `other` asks for nothing that a client of `own` has not shown.
bool would_admit(const config::Listener& other, const config::Listener& own) {
  const std::string_view authorities = required_authorities(other);
  return (other.auth_file.empty() || other.auth_file == own.auth_file) &&
         (authorities.empty() || authorities == required_authorities(own));
}

/// Others may be let in too, by groups and directories that are not worth working out.
bool surely_may_connect(std::optional<uid_t> user, const std::string& socket_path) {
  struct stat file {};
  return user == 0 || (::stat(socket_path.c_str(), &file) == 0 && user == file.st_uid);
}

}  // namespace

bool lists_keys(const config::Config& config, const config::Listener& listener) {
  return listener.list_keys.value_or(config.list_keys.value_or(admits_anyone(listener)));
}

/// The client may be unable to reach another listener's address. So it is shown that one's keys
/// only if its own listener lists the same items.
Viewer Viewer::client_of(const config::Config& config, std::size_t listener) {
  const config::Listener& own = config.listeners[listener];
  Viewer viewer(config);
  std::ranges::transform(config.listeners, viewer.sights_.begin(), [&](const auto& other) {
    if (!would_admit(other, own)) {
      return Sight::nothing;
    }
    const bool lists = lists_keys(config, own) && lists_keys(config, other) &&
                       own.route->is_same_target(*other.route);
    return lists ? Sight::keys : Sight::masks;
  });
  return viewer;
}

Viewer Viewer::stranger(const config::Config& config) {
  return Viewer(config);
}

Viewer Viewer::on_this_host(const config::Config& config,
                            const std::function<std::optional<uid_t>()>& user) {
  Viewer viewer(config);
  std::ranges::transform(config.listeners, viewer.sights_.begin(), [&](const auto& listener) {
    const bool lists =
        config.monitoring.watch && admits_anyone(listener) && lists_keys(config, listener) &&
        (!listener.address.is_unix() || surely_may_connect(user(), listener.address.path));
    return lists ? Sight::keys : Sight::masks;
  });
  return viewer;
}

bool Viewer::sees_any_keys() const {
  return std::ranges::max(sights_) == Sight::keys;
}

bool Viewer::sees_all_keys() const {
  return std::ranges::min(sights_) == Sight::keys;
}

Key Viewer::key(const SeenKey& seen) const {
  return sees_keys(seen.listener) || seen.key.size() == 0 ? seen.key
                                                          : Key(masked(seen.key.view(), settings_));
}

Key Viewer::prefix(const SeenKey& seen) const {
  return settings_.shows_prefixes ? seen.key : key(seen);
}

bool Viewer::sees_as_much_as(const Viewer& earlier) const {
  return std::ranges::equal(sights_, earlier.sights_, std::greater_equal{}) &&
         (settings_.shows_prefixes || !earlier.settings_.shows_prefixes);
}

}  // namespace keyway::insight
