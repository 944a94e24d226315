#include "proxy/stats/reports.hpp"

#include <array>

#include "proxy/runtime/runtime.hpp"

namespace keyway {
namespace {

/// In the order of the enumerators.
constexpr auto condition_names =
    std::to_array<std::string_view>({"up", "down", "held", "departed", "behind", "drained"});

ServerReport report_on(const config::Server& server, const ServerState& state) {
  ServerReport report{.name = server.name,
                      .address = state.address,
                      .outages = state.health.outages(),
                      .journal_depth = state.journal->blocked(),
                      .stand_ins = state.traffic.stand_ins.load(),
                      .requests = state.traffic.requests.load(),
                      .errors = state.traffic.errors.load(),
                      .latency = state.traffic.latency.load()};
  if (server.departed) {
    report.condition = ServerCondition::departed;
    report.cause = "no longer listed for its pool";
  } else if (server.drain) {
    report.condition = ServerCondition::drained;
    report.cause = "drained by the configuration";
  } else if (!state.health.up()) {
    report.condition = ServerCondition::down;
    report.cause = state.health.cause();
  } else if (state.journal->held()) {
    report.condition = ServerCondition::held;
    report.cause = "its journal overflowed or was lost; restart or flush it";
  } else if (state.clearance.stage() != Stage::serving) {
    report.condition = ServerCondition::behind;
    report.cause = state.clearance.stage() == Stage::disputed
                       ? "another keyway has lost it"
                       : "the writes that it missed are being replayed";
  }
  return report;
}

}  // namespace

std::string_view name_of(ServerCondition condition) {
  return condition_names[static_cast<std::size_t>(condition)];
}

std::vector<ServerReport> report_servers(Runtime& runtime) {
  std::vector<ServerReport> reports;
  const std::shared_ptr<const Plan> plan = runtime.plan.get();
  for (const auto& [name, pool] : plan->config->pools) {
    for (std::size_t index = 0; index < pool.servers.size(); ++index) {
      const config::Server& server = pool.servers[index];
      ServerReport& report =
          reports.emplace_back(report_on(server, *runtime.fleet.server(server.address)));
      report.pool = name;
      report.index = index;
    }
  }
  return reports;
}

}  // namespace keyway
