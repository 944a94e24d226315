#include "proxy/upstream/server_backends.hpp"

#include "proxy/upstream/server_backend.hpp"

namespace keyway {

ServerSettings settings_of(const config::Pool& pool, const config::Server& server,
                           const config::Limits& limits) {
  // A server may hold values larger than clients may store through keyway, but not without bound.
  return {server.address, pool.upstream, std::max(limits.max_value_bytes, limits.buffer_bytes / 8),
          server.is_away()};
}

std::shared_ptr<Backend> ServerBackends::to(const std::string& pool_name, const config::Pool& pool,
                                            const config::Server& server,
                                            const config::Limits& limits) {
  const ServerSettings settings = settings_of(pool, server, limits);
  const std::pair name(pool_name, server.address.text());
  for (auto [each, end] = backends_.equal_range(name); each != end; ++each) {
    if (each->second->settings() == settings) {
      return each->second;
    }
  }
  auto backend =
      std::make_shared<ServerBackend>(settings, context_.fleet.meter(pool_name, worker_), context_);
  return backends_.emplace(name, std::move(backend))->second;
}

void ServerBackends::close_unused() {
  std::erase_if(backends_, [](const auto& each) {
    const std::shared_ptr<ServerBackend>& backend = each.second;
    return backend.use_count() == 1 && backend->idle();
  });
}

void ServerBackends::leave_outdated() {
  for (const auto& [name, backend] : backends_) {
    backend->leave_outdated();
  }
}

void ServerBackends::wake(const std::string& pool_name, const std::string& address) {
  for (auto [each, end] = backends_.equal_range({pool_name, address}); each != end; ++each) {
    each->second->wake();
  }
}

void ServerBackends::wake() {
  for (const auto& [name, backend] : backends_) {
    backend->wake();
  }
}

void ServerBackends::stop() {
  for (const auto& [name, backend] : backends_) {
    backend->stop();
  }
}

}  // namespace keyway
