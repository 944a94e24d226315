#include "proxy/worker/worker_core.hpp"

#include <algorithm>

#include "proxy/insight/viewer.hpp"
#include "proxy/security/tls_context.hpp"
#include "proxy/sharing/shared_journal.hpp"
#include "routing/config/route.hpp"
#include "routing/route_builder.hpp"

namespace keyway {

WorkerCore::WorkerCore(Runtime& runtime, std::size_t index, Scheduler& scheduler, Dialer& dialer)
    : background_(scheduler),
      marks_(runtime.identity, index),
      ids_(runtime.identity, index),
      context_{.scheduler = scheduler,
               .counters = runtime.counters[index],
               .locks = runtime.locks,
               .write_clock = runtime.write_clock,
               .background = background_,
               .marks = marks_,
               .notes = runtime.fleet.journal().outbox().barrier(),
               .lags = runtime.lags,
               .ids = ids_,
               .outages = runtime.fleet.outages},
      observer_(runtime.insight, index, scheduler, context_.counters, waits_),
      backends_({scheduler, context_.counters, dialer, runtime.fleet, runtime.write_clock, waits_,
                 ids_, surveys_},
                index),
      local_(std::make_shared<LocalBackend>(runtime.store, runtime.write_clock, scheduler)),
      inventory_(runtime, backends_.context(), background_),
      sessions_(context_, observer_, runtime.headroom,
                {.statistics = std::bind_front(&Inventory::statistics, &inventory_),
                 .list = std::bind_front(&Inventory::list, &inventory_),
                 .refresh_certs = [this, &runtime] { return runtime.refreshes.ask(background_); },
                 .settle = [this](const Key& key) { local_->settle(key); },
                 .on_closed = [&runtime] { --runtime.connections; }}),
      housekeeping_(scheduler, [this] { keep_house(); }) {
  if (index == 0) {
    shared_journal_ = std::make_unique<sharing::SharedJournal>(backends_.context(), background_,
                                                               backends_, runtime.identity);
  }
  housekeeping_.ring_by(scheduler.now() + std::chrono::seconds{1});
}

WorkerCore::~WorkerCore() = default;

void WorkerCore::stop() {
  sessions_.abort();
  background_.stop();
  backends_.stop();
  inventory_.stop();
  if (shared_journal_) {
    shared_journal_->stop();
  }
}

void WorkerCore::apply(const Plan& plan) {
  const config::Config& config = *plan.config;
  RouteBuilder builder(
      plan, context_, local_,
      [&](const std::string& name, const config::Pool& pool, const config::Server& server) {
        return backends_.to(name, pool, server, config.limits);
      },
      [this](const std::string& name) {
        const auto found = pools_.find(name);
        return found != pools_.end() ? found->second : nullptr;
      });
  const bool is_provisional =
      std::ranges::any_of(config.pools, [](const auto& each) { return each.second.awaited; });
  services_.resize(config.listeners.size());
  for (std::size_t index = 0; index < services_.size(); ++index) {
    const config::Listener& listener = config.listeners[index];
    const config::FailedReads failed_reads = listener.failed_reads.value_or(config.failed_reads);
    const TlsContext* earlier_tls = services_[index] ? services_[index]->tls.get() : nullptr;
    services_[index] = std::make_shared<const Service>(Service{
        .listener = index,
        .route = builder.build(listener.route),
        .table = listener.route,
        .rules = {.max_value_bytes = config.limits.max_value_bytes,
                  .max_get_line_bytes = config.limits.buffer_bytes / 4,
                  .delete_hold = config.local.delete_hold,
                  .offers_authentication = !listener.auth_file.empty(),
                  .failed_reads_miss = failed_reads == config::FailedReads::miss,
                  .lists_keys = insight::lists_keys(config, listener)},
        .allows_flush = config.flush_all,
        .allows_reserved_keys =
            listener.allow_own_keys || plan.traits_of(*listener.route).pools.empty(),
        .is_provisional = is_provisional,
        .tls = listener.tls ? listener.tls->context : nullptr,
        .credentials = listener.credentials,
        .has_new_authorities = listener.tls && !listener.tls->context->admits_as(earlier_tls)});
  }
  pools_ = builder.pools();
  sessions_.set_limits(config.limits);
  sessions_.review_admissions();
  observer_.apply(config.monitoring);
  if (shared_journal_) {
    shared_journal_->apply(plan);
  }
}

std::vector<WorkerCore::MovedClient> WorkerCore::release_clients() {
  std::vector<MovedClient> clients;
  for (Session& session : sessions_.all()) {
    MovedClient client;
    while (!session.is_of(services_.at(client.listener))) {
      ++client.listener;
    }
    client.socket = session.release(client.state);
    if (client.socket) {
      clients.push_back(std::move(client));
    }
  }
  return clients;
}

void WorkerCore::keep_house() {
  sessions_.close_idle();
  observer_.tick();
  backends_.close_unused();
  inventory_.close_unused();
  transit::tidy();
  housekeeping_.ring_by(context_.scheduler.now() + std::chrono::seconds{1});
}

}  // namespace keyway
