#include "proxy/security/secrets.hpp"

#include <functional>
#include <stdexcept>

#include "common/log.hpp"
#include "proxy/net/endpoint.hpp"
#include "proxy/security/credentials.hpp"
#include "proxy/security/tls_context.hpp"
#include "routing/config/text.hpp"

namespace keyway {
namespace {

/// Gives `parse` the file's text, and puts the file's name before any error.
template <typename Parse>
auto parse_file(const std::string& path, Parse parse) {
  try {
    const config::Text text = config::read_text_file(path);
    if (!text.error.empty()) {
      throw std::runtime_error(text.error);
    }
    return parse(text.content);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(log::printable(path) + ": " + error.what());
  }
}

bool is_local(const config::Address& address) {
  const std::optional<Endpoint> endpoint = Endpoint::numeric(address.host, address.port);
  return address.is_unix() || config::lower_case(address.host) == "localhost" ||
         (endpoint && endpoint->is_loopback());
}

void load(config::Pool& pool, config::PoolTls& tls) {
  if (tls.server_name.empty() && pool.discover &&
      pool.discover->source == config::Discover::Source::addresses) {
    tls.server_name = pool.discover->address.host;
  }
  for (const config::Server& server : pool.servers) {
    if (server.address.is_unix() && tls.verify && tls.server_name.empty()) {
      throw std::runtime_error("a server on a Unix socket needs \"server_name\"");
    }
  }
  std::string contents;
  for (const std::string& path : {tls.ca, tls.cert, tls.key}) {
    contents += path.empty() ? "" : config::read_text_file(path).content;
  }
  tls.loaded = {std::make_shared<const TlsContext>(tls), hash_bytes(contents)};
}

LoadedConfig read_secrets(LoadedConfig loaded) {
  config::Config config = *loaded.config;
  const auto attempt = [&](bool is_set, const std::string& where,
                           const std::function<void()>& work) {
    try {
      if (is_set) {
        work();
      }
    } catch (const std::runtime_error& error) {
      loaded.errors.push_back(loaded.lead + log::printable(where) + ": " + error.what());
    }
  };
  for (config::Listener& listener : config.listeners) {
    const std::string where = "listener " + listener.address.text();
    attempt(listener.tls.has_value(), where + ": tls",
            [&] { listener.tls->context = std::make_shared<const TlsContext>(*listener.tls); });
    attempt(!listener.auth_file.empty(), where + ": auth_file", [&] {
      parse_file(listener.auth_file, [&listener](std::string_view text) {
        listener.credentials = std::make_shared<const Credentials>(text);
        // A keyway that is running takes it all the same: the last user can be removed too.
        if (listener.credentials->empty()) {
          throw std::runtime_error("it has no line of user:password");
        }
      });
    });
    if (!is_local(listener.address) && admits_anyone(listener)) {
      loaded.warnings.push_back(log::printable(where) +
                                " is not on loopback and has neither authentication nor client "
                                "certificates: whoever can reach it can read and change every key");
    }
  }
  for (auto& each : config.pools) {
    const std::string where = "pools." + each.first;
    config::Upstream& upstream = each.second.upstream;
    attempt(upstream.tls.has_value(), where + ".tls", [&] { load(each.second, *upstream.tls); });
    attempt(upstream.auth.has_value(), where + ".auth", [&] {
      upstream.auth->password = parse_file(upstream.auth->password_file, read_password);
    });
    if (upstream.tls && !upstream.tls->verify) {
      loaded.warnings.push_back(log::printable(where) +
                                ".tls.verify is off: any server can pose as this pool's");
    }
  }
  loaded.config = std::make_shared<const config::Config>(std::move(config));
  return loaded;
}

}  // namespace

bool admits_anyone(const config::Listener& listener) {
  const auto& tls = listener.tls;
  return listener.auth_file.empty() &&
         (!tls || tls->client_ca.empty() || tls->client_cert == config::ClientCert::optional);
}

LoadedConfig load_secrets(LoadedConfig loaded) {
  if (loaded.config) {
    loaded = read_secrets(std::move(loaded));
  }
  if (!loaded.errors.empty()) {
    loaded.config = nullptr;
  }
  return loaded;
}

LoadedConfig renew_secrets(const config::Config& config) {
  return read_secrets({.config = std::make_shared<const config::Config>(config)});
}

std::vector<std::string> secret_files(const config::Config& config) {
  std::vector<std::string> paths;
  for (const config::Listener& listener : config.listeners) {
    paths.push_back(listener.auth_file);
    if (const auto& tls = listener.tls) {
      paths.insert(paths.end(), {tls->cert, tls->key, tls->client_ca});
    }
  }
  for (const auto& [name, pool] : config.pools) {
    if (const auto& auth = pool.upstream.auth) {
      paths.push_back(auth->password_file);
    }
    if (const auto& tls = pool.upstream.tls) {
      paths.insert(paths.end(), {tls->cert, tls->key, tls->ca});
    }
  }
  std::erase(paths, "");
  return paths;
}

}  // namespace keyway
