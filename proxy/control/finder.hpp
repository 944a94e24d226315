#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "proxy/control/discovery.hpp"
#include "proxy/security/network_dialer.hpp"
#include "routing/core/async.hpp"
#include "routing/core/background.hpp"
#include "routing/plan.hpp"

namespace keyway {

/// Every name that must be looked up, with how often: those of `config`, and of the servers that
/// `plan` may dial.
Resolver::Uses names_to_resolve(const config::Config& config, const Plan* plan = nullptr);

/// Keeps asking DNS and clusters' endpoints for the servers of the pools that have `discover`. It
/// belongs to one loop, and never makes that wait.
class Finder {
 public:
  /// By the `discover` of each cluster: the latest version of its list.
  using Versions = std::map<std::string, std::uint64_t>;

  /// `on_change` is called on the loop when some answer may have changed.
  Finder(EventLoop& loop, Resolver::Lookup lookup, std::function<void()> on_change);
  ~Finder();

  Resolver& resolver() { return resolver_; }

  /// Sets what is to be asked, and starts on what is new.
  void follow(const config::Config& config, const Plan* plan);
  /// Starts the questions that are due.
  void tick();

  /// The last good answer for a pool of the configuration that is followed.
  Discovery::Answer answer_for(const config::Pool& pool) const;

  const Versions& versions() const { return versions_; }
  void resume(Versions versions) { versions_ = std::move(versions); }

 private:
  struct Cluster;

  Detached ask(std::string name, std::shared_ptr<Cluster> cluster);

  Scheduler& scheduler_;
  std::function<void()> on_change_;
  Resolver resolver_;
  NetworkDialer dialer_;
  Background background_;
  /// By their `discover`.
  std::map<std::string, std::shared_ptr<Cluster>> clusters_;
  Versions versions_;
};

}  // namespace keyway
