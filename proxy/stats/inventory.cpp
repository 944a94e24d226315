#include "proxy/stats/inventory.hpp"

#include <map>
#include <set>

#include "proxy/downstream/version.hpp"
#include "proxy/runtime/runtime.hpp"
#include "proxy/upstream/server_backend.hpp"

namespace keyway {
namespace {

constexpr std::size_t most_listings = 8;

/// Counts items by their footprint, rounded up as memcached does. Past memcached's usual limit the
/// steps are larger, which bounds their number.
class SizeCounter final : public ListingSink {
 public:
  Room room() const override { return Room::some; }
  bool needs_value_sizes() const override { return false; }
  void take(const ListedItem& item) override {
    const std::uint64_t step = item.footprint > config::mebibyte ? config::mebibyte : 32;
    ++counts_[(item.footprint + step - 1) / step * step];
  }

  Reply reply() const {
    Reply lines;
    for (const auto& [size, count] : counts_) {
      lines.value.append(std::to_string(size) + " " + std::to_string(count) + "\n");
    }
    return lines;
  }

 private:
  std::map<std::uint64_t, std::uint64_t> counts_;
};

}  // namespace

Inventory::Inventory(Runtime& runtime, const BackendContext& backends, Background& background)
    : runtime_(runtime),
      context_{backends, background, runtime.store},
      census_(backends, background) {}

Async<Reply> Inventory::statistics(std::string_view group, const Service& service) {
  if (group == "sizes") {
    Reply reply = co_await sizes(service);
    co_return reply;
  }
  Holdings holdings{.listener = service.listener};
  if (tells_of_holdings(group)) {
    holdings = co_await holdings_of(service);
  }
  co_return keyway::statistics(runtime_, group, holdings, context_.backends.scheduler.now());
}

Async<Holdings> Inventory::holdings_of(const Service& service) {
  const Places places(*service.route, Places::Purpose::totals);
  std::set<ServerId> servers;
  std::vector<const ServerSettings*> in_service;
  for (const std::shared_ptr<Backend>& place : places.all) {
    if (const auto* server = dynamic_cast<const ServerBackend*>(place.get())) {
      servers.insert(server->id());
      if (server->available()) {
        in_service.push_back(&server->settings());
      }
    }
  }
  const std::vector<Census::Answer> answers = co_await census_.take(in_service);
  const Time now = context_.backends.scheduler.now();
  StatsLedger& ledger = runtime_.ledgers[service.listener];
  const bool has_store = places.all.size() != servers.size();
  Holdings holdings{.listener = service.listener,
                    .release = std::min(protocol_level, release_of(*service.route)),
                    .items = ledger.add_up(answers, servers, now),
                    .is_store_alone = servers.empty() && (has_store || places.unknown.ok()),
                    .servers = servers.size(),
                    .servers_counted = answers.size()};
  for (const Census::Answer& answer : answers) {
    holdings.release = std::min(holdings.release, answer.release);
  }
  ledger.add_store(holdings.items, ledger.since_reset({.store = runtime_.store.stats(now)}).store,
                   has_store || holdings.is_store_alone);
  co_return holdings;
}

Async<Reply> Inventory::list(ListingSink& sink, const Service& service) {
  if (listings_ == most_listings) {
    co_return Reply::failure(Fault::overloaded, "too many listings of keys are under way");
  }
  ++listings_;
  Lister lister(service, sink, context_, runtime_.plan.get()->config->limits.buffer_bytes);
  Reply outcome = co_await lister.run();
  --listings_;
  co_return outcome;
}

/// memcached-tool waits for ever after an error, so what goes wrong is told as a statistic.
Async<Reply> Inventory::sizes(const Service& service) {
  if (!service.rules.lists_keys) {
    co_return Reply{.value = Blob("sizes_status disabled\n")};
  }
  SizeCounter counter;
  const Reply outcome = co_await list(counter, service);
  Reply reply = counter.reply();
  if (!outcome.ok()) {
    reply.value.append("sizes_status error\nsizes_error ");
    reply.value.append(outcome.value.view());
    reply.value.append("\n");
  }
  co_return reply;
}

}  // namespace keyway
