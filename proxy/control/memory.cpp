#include "proxy/control/memory.hpp"

#include "proxy/runtime/runtime.hpp"
#include "proxy/stats/reports.hpp"

namespace keyway {

void remember(Runtime& runtime, ControlMemory& memory) {
  memory.started = runtime.started;
  const Runtime::Totals totals = runtime.totals();
  for (const CountInfo& info : describe_counts()) {
    memory.counts.emplace(info.name, totals.at(static_cast<std::size_t>(info.count)));
  }
  const ReloadHistory reloads = runtime.reloads.get();
  memory.counts.insert({{"reloads", reloads.applied},
                        {"reloads_refused", reloads.refused},
                        {"upgrades", runtime.upgrades},
                        {"upgrades_refused", runtime.upgrades_refused}});
  memory.journal = runtime.fleet.journal().saver().records();
  for (const ServerReport& server : report_servers(runtime)) {
    if (server.condition == ServerCondition::down) {
      memory.down.emplace(server.address, server.cause);
    }
  }
}

void restore(const ControlMemory& memory, Runtime& runtime) {
  const auto count = [&](std::string_view name) {
    const auto found = memory.counts.find(std::string(name));
    return found != memory.counts.end() ? found->second : 0;
  };
  runtime.started = memory.started;
  for (const CountInfo& info : describe_counts()) {
    runtime.counters.back().add(info.count, count(info.name));
  }
  runtime.reloads.set({.applied = count("reloads"), .refused = count("reloads_refused")});
  runtime.upgrades = count("upgrades");
  runtime.upgrades_refused = count("upgrades_refused");
  runtime.fleet.journal().saver().take_records(memory.journal);
  // Requests would otherwise have to time out there again.
  for (const auto& [address, cause] : memory.down) {
    runtime.fleet.server(config::parse_address(address).address)
        ->health.refused(read_clock(), cause, {});
  }
}

}  // namespace keyway
