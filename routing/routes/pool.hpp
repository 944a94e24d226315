#pragma once

#include <memory>
#include <string>
#include <vector>

#include "routing/config/config.hpp"
#include "routing/copying/stand_ins.hpp"

namespace keyway {

class Placement;

/// Sends each key to the server that placement gives it. Under `rehash`, the keys of a server that
/// is away go to StandIns. So do those of one that has departed.
class PoolRoute final : public Route, private Cover {
 public:
  /// `servers` are in the order of the pool's.
  PoolRoute(std::string name, const config::Pool& pool, std::shared_ptr<const Placement> placement,
            std::vector<std::shared_ptr<Backend>> servers, const RouteContext& context);

  void send(Call& call) override;
  void forget(const Key& key, Forget why) override;
  Absence absence(const Key& key) const override;
  void collect(FlushTargets& targets) const override;

  const std::string& name() const { return name_; }
  const config::Pool& settings() const { return settings_; }
  Backend& owner_of(const Key& key) const;

 private:
  void take_over(Call& call, const Backend& from) override;
  /// By default a server has stand-ins only if other processes can learn of them.
  bool has_stand_ins(const Backend& owner) const;
  void descend(const Request& request, Walk& walk) const override;

  std::string name_;
  config::Pool settings_;
  std::shared_ptr<const Placement> placement_;
  std::vector<std::shared_ptr<Backend>> servers_;
  /// The servers again, if they may stand in for each other.
  std::vector<Ptr> places_;
  std::optional<StandIns> stand_ins_;
};

}  // namespace keyway
