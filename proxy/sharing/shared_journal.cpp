#include "proxy/sharing/shared_journal.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace keyway::sharing {
namespace {

using namespace std::chrono_literals;

constexpr Duration tidy_period = 1s;
/// While requests wait for the lease.
constexpr Duration lease_poll = 10ms;
/// So that a small journal in one process does not cost the server its items.
constexpr std::size_t least_log_bytes = std::size_t{16} << 20;

}  // namespace

SharedJournal::SharedJournal(const BackendContext& context, Background& background,
                             ServerBackends& backends, std::uint64_t process)
    : roster_{.context = context,
              .background = background,
              .process = process | 1U,
              .random = std::mt19937_64(process),
              .wake_backend =
                  [&backends](const Member& member) {
                    backends.wake(member.pool, member.state->address);
                  },
              .review_soon = [this] { news_.request(); }},
      record_(roster_, roster_.review_soon),
      news_(context.scheduler, [this] { review(); }),
      review_(context.scheduler, [this] { review(); }),
      tick_(context.scheduler, [this] { tick(); }) {
  roster_.outbox().on_news([this] { roster_.context.scheduler.post([this] { review(); }); });
}

SharedJournal::~SharedJournal() {
  stop();
}

void SharedJournal::stop() {
  roster_.outbox().on_news({});
  tick_.cancel();
  review_.cancel();
  for (const std::shared_ptr<Link>& link : std::vector(roster_.links)) {
    link->stop();
  }
  // With no keeper to wait for, this lets the last writes be answered.
  publisher_.wake();
}

void SharedJournal::withdraw(const Member& member) const {
  roster_.doubts().withdraw(member.journal());
  roster_.holds().keep_to_itself(member.journal(), roster_.now());
  member.state->clearance.set({});
  member.state->barred.set({});
}

void SharedJournal::apply(const Plan& plan) {
  roster_.most_log_bytes = std::max(plan.config->journal.memory_bytes, least_log_bytes);
  const std::map<MemberId, Member> before = std::exchange(roster_.members, {});
  for (const auto& [id, place] : plan.members) {
    const ServerSettings settings =
        settings_of(plan.config->pools.at(place.pool), place.server, plan.config->limits);
    const auto old = before.find(id);
    roster_.members.emplace(id,
                            Member{id, place.pool, roster_.context.fleet.server(settings.address),
                                   old != before.end() && old->second.link->settings() == settings
                                       ? old->second.link
                                       : roster_.new_link(settings)});
  }
  for (const auto& [id, old] : before) {
    const auto kept = roster_.members.find(id);
    if (kept == roster_.members.end() || kept->second.state != old.state) {
      withdraw(old);
      watches_.erase(id);
    }
  }
  for (const auto& [id, member] : roster_.members) {
    if (const auto watch = watches_.find(id); watch != watches_.end()) {
      watch->second->relink(member);
    } else {
      watches_.emplace(id, std::make_shared<ServerWatch>(roster_, record_, publisher_, member));
      roster_.context.fleet.enrol(*member.state, id);
      // Another worker may have had the plan first, and made notes that went nowhere.
      roster_.outbox().recall(member.journal(), 1, ~Round{0});
    }
  }
  record_.keepers().apply();
  roll_.apply(plan);
  if (!roster_.links.empty()) {
    tick_.ring_by(roster_.now() + poll_period);
  }
  news_.request();
}

void SharedJournal::review() {
  if (roster_.background.stopped()) {
    return;
  }
  const Time now = roster_.now();
  const Time lease = watches_.empty() ? Time::max() : record_.renew_lease();
  publisher_.wake();
  if (now >= lease) {
    review_.ring_by(now + lease_poll);
    return;
  }
  const bool are_unfit = record_.keepers().are_unfit();
  if (are_unfit && !std::exchange(were_unfit_, true)) {
    log::warning(
        "no server can keep the shared record, which needs memcached 1.6.10 with CAS: pools have "
        "no stand-ins unless they ask for them, and a write that a server misses binds only this "
        "process");
  }
  for (const auto& [id, watch] : watches_) {
    if (are_unfit) {
      if (watch->member().journal().shared()) {
        withdraw(watch->member());
      }
      continue;
    }
    if (!watch->member().journal().shared()) {
      roster_.context.fleet.enrol(*watch->member().state, id);
    }
    review_.ring_by(watch->review(lease).value_or(Time::max()));
  }
  if (!watches_.empty()) {
    roll_.review();
  }
}

void SharedJournal::tick() {
  const Time now = roster_.now();
  record_.keepers().tick();
  review();
  std::vector<ServerWatch*> with_logs;
  for (const auto& [id, watch] : watches_) {
    if (record_.of(id).has_logs()) {
      with_logs.push_back(watch.get());
    }
  }
  if (now >= next_tidy_) {
    next_tidy_ = now + tidy_period;
    tidy();
    if (!with_logs.empty()) {
      with_logs[roster_.random() % with_logs.size()]->recovery().keep_alive();
    }
  }
  roster_.context.fleet.outages.has_far_server = std::ranges::any_of(
      roster_.members, [](const auto& each) { return each.second.state->pace.is_far(); });
  Fleet::Sharing& state = roster_.context.fleet.sharing;
  state.keepers = record_.keepers().wanted();
  state.keepers_reached = record_.keepers().answering().size();
  state.open_logs = with_logs.size();
  if (!roster_.links.empty()) {
    tick_.ring_by(now + poll_period);
  }
}

void SharedJournal::tidy() {
  for (const std::shared_ptr<Link>& link : std::vector(roster_.links)) {
    link->tidy();
  }
  std::erase_if(roster_.links,
                [](const auto& link) { return link.use_count() == 1 && link->idle(); });
}

}  // namespace keyway::sharing
