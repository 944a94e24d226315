#include "proxy/control/finder.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "proxy/net/endpoint.hpp"
#include "proxy/upstream/cluster_list.hpp"
#include "routing/config/distributions.hpp"

namespace keyway {
namespace {

using Role = Resolver::Role;
using Source = config::Discover::Source;

constexpr std::chrono::seconds usual_refresh{10};
/// Between questions to an endpoint that has never given a list.
constexpr std::chrono::seconds cluster_retry{1};

/// As the resolver knows it.
std::string name_to_resolve(const config::Discover& discover) {
  return discover.source == Source::srv ? discover.text() : discover.address.host;
}

/// It gets the keys that it would if the file listed it by that name.
config::Server server_named(const config::Pool& pool, const config::Address& name,
                            const config::Address& address) {
  return {.address = address,
          .name = config::default_server_name(pool.distribution, name).value_or(name.text())};
}

/// A host with addresses of both kinds is one server, and the likelier to listen on IPv4.
std::vector<config::Server> servers_at(const std::vector<std::string>& hosts, std::uint16_t port) {
  const auto is_ipv4 = [](const std::string& host) { return host.find(':') == std::string::npos; };
  const bool has_ipv4 = std::ranges::any_of(hosts, is_ipv4);
  std::vector<config::Server> servers;
  for (const std::string& host : hosts) {
    if (const config::Address address{.host = host, .port = port}; is_ipv4(host) == has_ipv4) {
      servers.push_back({.address = address, .name = address.text()});
    }
  }
  return servers;
}

void add_name(Resolver::Uses& uses, const std::string& name, Role role, const config::Pool& pool) {
  const std::chrono::seconds period = pool.discover ? pool.discover->refresh : usual_refresh;
  Resolver::Use& use = uses.try_emplace(name, Resolver::Use{period, role}).first->second;
  use = {std::min(use.period, period), std::max(use.role, role)};
}

void add_server(Resolver::Uses& uses, const config::Server& server, const config::Pool& pool) {
  const config::Address& address = server.address;
  if (!server.departed && !address.is_unix() && !Endpoint::numeric(address.host, address.port)) {
    const bool is_target = pool.discover && pool.discover->source == Source::srv;
    add_name(uses, address.host, is_target ? Role::target : Role::server, pool);
  }
}

/// Those that may still be dialled, and that `pool` no longer has.
void add_former_servers(Resolver::Uses& uses, const FormerLayout& former,
                        const config::Pool& pool) {
  for (std::size_t index = 0; index < former.pool().servers.size(); ++index) {
    const config::Server& server = former.pool().servers[index];
    if (former.use_of(index) != FormerLayout::Use::none &&
        std::ranges::count(pool.servers, server.address, &config::Server::address) == 0) {
      add_server(uses, server, former.pool());
    }
  }
}

}  // namespace

Resolver::Uses names_to_resolve(const config::Config& config, const Plan* plan) {
  Resolver::Uses uses;
  for (const auto& [name, pool] : config.pools) {
    if (pool.discover) {
      const bool is_endpoint = pool.discover->source == Source::cluster;
      add_name(uses, name_to_resolve(*pool.discover), is_endpoint ? Role::server : Role::pool,
               pool);
    }
    for (const config::Server& server : pool.servers) {
      add_server(uses, server, pool);
    }
  }
  if (plan == nullptr) {
    return uses;
  }
  for (const auto& [name, pool] : plan->config->pools) {
    for (const config::Server& server : pool.servers) {
      add_server(uses, server, pool);
    }
    for (const std::shared_ptr<FormerLayout>& former : plan->formers.at(name)) {
      add_former_servers(uses, *former, pool);
    }
  }
  return uses;
}

struct Finder::Cluster {
  ServerSettings endpoint;
  std::chrono::seconds period{};
  /// The last good list, and the error of the latest question. Nothing until the first has ended.
  std::optional<ClusterList> list;
  Time asked;
  bool is_being_asked = false;
};

Finder::Finder(EventLoop& loop, Resolver::Lookup lookup, std::function<void()> on_change)
    : scheduler_(loop.scheduler()),
      on_change_(std::move(on_change)),
      resolver_(std::move(lookup), [this] { scheduler_.post([this] { on_change_(); }); }),
      dialer_(loop, resolver_),
      background_(scheduler_) {}

Finder::~Finder() {
  background_.stop();
}

void Finder::follow(const config::Config& config, const Plan* plan) {
  resolver_.track(names_to_resolve(config, plan), config.dns, scheduler_.now());
  const auto before = std::exchange(clusters_, {});
  for (const auto& [pool_name, pool] : config.pools) {
    if (pool.discover && pool.discover->source == Source::cluster) {
      const std::string name = pool.discover->text();
      const auto known = before.find(name);
      Cluster& cluster =
          *(clusters_[name] = known != before.end() ? known->second : std::make_shared<Cluster>());
      cluster.endpoint = {.address = pool.discover->address, .upstream = pool.upstream};
      cluster.period = pool.discover->refresh;
    }
  }
  std::erase_if(versions_, [this](const auto& each) { return !clusters_.contains(each.first); });
  tick();
}

void Finder::tick() {
  const Time now = scheduler_.now();
  resolver_.tick(now);
  for (const auto& [name, cluster] : clusters_) {
    const bool has_nodes = cluster->list && !cluster->list->nodes.empty();
    if (!cluster->is_being_asked &&
        now >= cluster->asked + (has_nodes ? cluster->period : cluster_retry)) {
      ask(name, cluster);
    }
  }
}

Detached Finder::ask(std::string name, std::shared_ptr<Cluster> cluster) {
  cluster->asked = scheduler_.now();
  cluster->is_being_asked = true;
  const ServerSettings endpoint = cluster->endpoint;
  ClusterList list = co_await ask_cluster_list(endpoint, dialer_, scheduler_, background_);
  cluster->is_being_asked = false;
  if (background_.stopped()) {
    co_return;
  }
  std::uint64_t& latest = versions_[name];
  if (list.error.empty() && list.version < latest) {
    list.error = "its list has version " + std::to_string(list.version) + ", which is older than " +
                 std::to_string(latest);
  }
  ClusterList& kept = cluster->list ? *cluster->list : cluster->list.emplace();
  if (list.error.empty()) {
    latest = list.version;
    kept = std::move(list);
    scheduler_.post([this] { on_change_(); });
  } else if (std::exchange(kept.error, list.error) != list.error) {
    log::warning("cannot follow " + name + ": " + list.error +
                 (kept.nodes.empty() ? "" : "; keeping its last list"));
  }
}

Discovery::Answer Finder::answer_for(const config::Pool& pool) const {
  const config::Discover& discover = pool.discover.value();
  Discovery::Answer found;
  if (discover.source == Source::cluster) {
    const std::optional<ClusterList>& list = clusters_.at(discover.text())->list;
    if (!list) {
      return {.is_pending = true};
    }
    for (const ClusterList::Node& node : list->nodes) {
      // A certificate has the name.
      found.servers.push_back(
          server_named(pool, node.named, pool.upstream.tls ? node.named : node.numeric));
    }
    found.error = list->error;
    return found;
  }
  const std::optional<Resolver::Answer> answer = resolver_.answer(name_to_resolve(discover));
  if (!answer) {
    return {.is_pending = true};
  }
  if (discover.source == Source::addresses) {
    return {.servers = servers_at(answer->addresses, discover.address.port),
            .error = answer->error};
  }
  for (const std::string& target : answer->addresses) {
    const config::Address address = config::parse_address(target).address;
    found.servers.push_back(server_named(pool, address, address));
  }
  found.error = answer->error;
  return found;
}

}  // namespace keyway
