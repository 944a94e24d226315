#include "proxy/downstream/sessions.hpp"

#include <memory>
#include <vector>

#include "common/log.hpp"

namespace keyway {
namespace {

constexpr std::chrono::milliseconds shed_period{100};

}  // namespace

Sessions::Sessions(const RouteContext& context, insight::Observer& observer, Headroom& headroom,
                   Hooks hooks)
    : context_(context),
      observer_(observer),
      headroom_(headroom),
      hooks_(std::move(hooks)),
      shed_(context.scheduler, [this] { shed(); }) {
  set_limits({});
}

Sessions::~Sessions() {
  for (Session& session : sessions_) {
    const std::unique_ptr<Session> owned(&session);
  }
}

void Sessions::set_limits(const config::Limits& limits) {
  configured_budget_ = limits.buffer_bytes;
  share_ = headroom_.worker_share();
  idle_timeout_ = limits.idle_timeout;
  review_budget();
}

void Sessions::review_budget() {
  budget_ = std::min(configured_budget_, headroom_.budget());
}

Session& Sessions::add(const std::shared_ptr<const Service>& latest,
                       const insight::Origin& origin) {
  context_.counters.add(Count::total_connections);
  Session& session = *std::make_unique<Session>(*this, latest, origin).release();
  sessions_.push_back(session);
  return session;
}

void Sessions::remove(Session& session) const {
  std::default_delete<Session>()(&session);
  hooks_.on_closed();
}

void Sessions::close_idle() {
  if (idle_timeout_.count() == 0) {
    return;
  }
  const Time cutoff = context_.scheduler.now() - idle_timeout_;
  for (Session& session : sessions_) {
    if (session.last_progress() <= cutoff && !session.is_waiting_for_server()) {
      context_.counters.add(Count::idle_kicks);
      session.abort();
    }
  }
}

void Sessions::wind_down() {
  for (Session& session : sessions_) {
    session.wind_down();
  }
}

void Sessions::abort() {
  for (Session& session : sessions_) {
    session.abort();
  }
}

void Sessions::review_admissions() {
  for (Session& session : sessions_) {
    session.review_admission();
  }
}

bool Sessions::holds_for_all(bool (*test)(const Session&)) {
  bool holds = true;
  for (const Session& session : sessions_) {
    holds = holds && test(session);
  }
  return holds;
}

bool Sessions::none_lists_keys() {
  return holds_for_all([](const Session& session) { return !session.lists_keys(); });
}

void Sessions::wind_down_unmovable() {
  for (Session& session : sessions_) {
    if (!session.can_move()) {
      session.wind_down();
    }
  }
}

bool Sessions::all_can_move() {
  return holds_for_all([](const Session& session) { return session.can_move(); });
}

void Sessions::pause(bool paused) {
  paused_ = paused;
  for (Session& session : sessions_) {
    session.nudge();
  }
}

bool Sessions::all_rest() {
  return holds_for_all([](const Session& session) { return session.rests(); });
}

void Sessions::watch_stuck() {
  shed_.ring_by(context_.scheduler.now() + shed_period);
}

void Sessions::shed() {
  review_budget();
  std::vector<Session*> stuck;
  for (Session& session : sessions_) {
    if (session.stuck_bytes() != 0) {
      watch_stuck();
      if (!over_budget()) {
        return;
      }
      if (context_.scheduler.now() >= session.last_progress() + session.patience()) {
        stuck.push_back(&session);
      }
    }
  }
  std::ranges::sort(stuck, std::greater{}, &Session::stuck_bytes);
  // Down to somewhat below the budget, so that the others get on and do not take turns at its edge.
  for (Session* session : stuck) {
    if (transit::in_use() < budget_ - budget_ / 8) {
      break;
    }
    context_.counters.add(Count::clients_dropped);
    log::warning("limits.buffer_mb is used up: dropped a client that was not reading or sending");
    session->abort();
  }
}

}  // namespace keyway
