#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <string>

#include "proxy/upstream/backend_context.hpp"
#include "routing/core/backend.hpp"

namespace keyway {

class ServerBackend;
struct ServerSettings;

ServerSettings settings_of(const config::Pool& pool, const config::Server& server,
                           const config::Limits& limits);

/// All of one worker's backends. A reload finds here those whose settings it has not changed, with
/// their connections.
class ServerBackends {
 public:
  ServerBackends(const BackendContext& context, std::size_t worker)
      : context_(context), worker_(worker) {}
  ~ServerBackends() { stop(); }

  std::shared_ptr<Backend> to(const std::string& pool_name, const config::Pool& pool,
                              const config::Server& server, const config::Limits& limits);
  const BackendContext& context() const { return context_; }

  /// Closes those that no route uses and that have nothing in flight.
  void close_unused();
  /// See ServerBackend.
  void leave_outdated();
  void wake(const std::string& pool_name, const std::string& address);
  void wake();
  void stop();

 private:
  BackendContext context_;
  std::size_t worker_;
  /// By pool name and address.
  std::multimap<std::pair<std::string, std::string>, std::shared_ptr<ServerBackend>> backends_;
};

}  // namespace keyway
