#pragma once

#include <memory>
#include <string>
#include <vector>

#include "routing/config/config.hpp"
#include "routing/core/write_scope.hpp"

namespace keyway {

class Placement;

/// Sends each key to the server that placement gives it. Under `rehash`, the keys of a server that
/// is down go to stand-ins, by the rules of failover. So do those of one that has departed.
class PoolRoute final : public Route {
 public:
  /// `servers` are in the order of the pool's.
  PoolRoute(std::string name, const config::Pool& pool, std::shared_ptr<const Placement> placement,
            std::vector<std::shared_ptr<Backend>> servers, const RouteContext& context);

  void send(Call& call) override;
  void forget(const Key& key, Forget why) override;
  void collect(FlushTargets& targets) const override;

  const std::string& name() const { return name_; }
  const config::Pool& settings() const { return settings_; }
  Backend& owner_of(const Key& key) const;
  /// Null if it is none of the pool's.
  Backend* server_with(ServerId id) const;

 private:
  Async<Reply> rehash(WriteScope& attempt);
  bool gives_way(std::size_t index) const;
  void retire_stand_ins(const Key& key, const Backend* except) const;
  void descend(const Request& request, Walk& walk) const override;

  std::string name_;
  config::Pool settings_;
  std::shared_ptr<const Placement> placement_;
  std::vector<std::shared_ptr<Backend>> servers_;
  bool rehashes_;
};

}  // namespace keyway
