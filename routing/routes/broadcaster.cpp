#include "routing/routes/broadcaster.hpp"

#include <algorithm>
#include <optional>
#include <set>

#include "routing/core/background.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/note_barrier.hpp"
#include "routing/routes/selector.hpp"

namespace keyway {
namespace {

/// About what the calls and the coroutine of one repeated write take.
constexpr std::size_t repeat_overhead = 1536;

Route& taker_of(Route& route, const Request& request) {
  const auto* selector = dynamic_cast<const Selector*>(&route);
  return selector != nullptr ? taker_of(selector->select(request), request) : route;
}

/// A pool that discovers its servers goes by its DNS name, which outlasts them.
std::set<std::string> addresses_under(const config::Config& config, const config::RoutePtr& top) {
  std::set<std::string> addresses;
  for (const auto& [path, route] : config::routes_under({top})) {
    if (route->is(config::Role::store)) {
      addresses.insert("local");
    } else if (!route->is(config::Role::pool)) {
      continue;
    } else if (const config::Pool& pool = config.pools.at(route->pool); pool.discover) {
      addresses.insert(pool.discover->text());
    } else {
      for (const config::Server& server : pool.servers) {
        addresses.insert(server.address.text());
      }
    }
  }
  return addresses;
}

/// A district is named by the least hash of an address in it, and so alike in all workers.
std::map<const Route*, std::uint64_t> districts_of(std::vector<config::RoutePtr> routes,
                                                   const RouteParts& parts) {
  std::map<std::uint64_t, std::uint64_t> joined_to;
  const auto name_of = [&joined_to](std::uint64_t district) {
    while (joined_to.contains(district)) {
      district = joined_to[district];
    }
    return district;
  };
  std::map<const Route*, std::uint64_t> districts;
  while (!routes.empty()) {
    const config::RoutePtr route = std::move(routes.back());
    routes.pop_back();
    const Route* built = parts.child(route).get();
    if (dynamic_cast<const Selector*>(built) != nullptr) {
      routes.insert(routes.end(), route->children.begin(), route->children.end());
    } else if (!districts.contains(built)) {
      std::set<std::uint64_t> met;
      for (const std::string& address : addresses_under(parts.config, route)) {
        met.insert(name_of(hash_bytes(address)));
      }
      const std::uint64_t least = met.empty() ? 0 : met.extract(met.begin()).value();
      std::ranges::for_each(met, [&](std::uint64_t other) { joined_to[other] = least; });
      districts[built] = least;
    }
  }
  for (auto& [route, district] : districts) {
    district = name_of(district);
  }
  return districts;
}

}  // namespace

bool has_missed(const Call& write) {
  const Status status = write.reply.status;
  return status == Status::failed || status == Status::too_large || status == Status::out_of_memory;
}

Broadcaster::Broadcaster(Route& owner, const std::vector<config::RoutePtr>& routes,
                         const RouteParts& parts, std::shared_ptr<Trailing> trailing)
    : owner_(owner),
      context_(parts.context),
      trailing_(std::move(trailing)),
      districts_(districts_of(routes, parts)),
      most_bytes_(parts.config.limits.buffer_bytes / 16) {}

void Broadcaster::add_target(Targets& targets, Route& child, const Request& request) const {
  Route* const target = &taker_of(child, request);
  if (targets.size() == 1 && !districts_.contains(targets.front())) {
    targets.clear();
  }
  if (targets.empty() ||
      (districts_.contains(target) && std::ranges::count(targets, target) == 0)) {
    targets.push_back(target);
  }
}

Directives Broadcaster::district_lock(Route& to, const Request& request) const {
  const auto found = districts_.find(&taker_of(to, request));
  // It must differ from the key's own lock, which routes below take.
  return {.lock = request.key.hash() + 1 + (found != districts_.end() ? found->second : 0)};
}

void Broadcaster::send(Route& to, Call& call) {
  if (uses_locks(call) && (call.directives.stamped || is_trailing(call.request.key))) {
    answer(call, send_in_turn(to, call));
  } else {
    to.send(call);
  }
}

Async<Reply> Broadcaster::send_in_turn(Route& to, const Call& call) {
  Directives district = district_lock(to, call.request);
  std::optional<KeyLock> turn(std::in_place, context_.locks, context_.scheduler, district,
                              KeyLock::Mode::shared);
  const bool in_time = co_await turn->acquire();
  turn.reset();
  if (!in_time) {
    co_return KeyLock::gave_up();
  }
  Subcall attempt(call.request, call.directives);
  co_await attempt.ask(to);
  // A route that takes several steps may have fallen behind before it took the stamp.
  if (call.directives.stamped && is_trailing(call.request.key)) {
    WriteClock::void_stamp(attempt.reply.stamp);
  }
  co_return std::move(attempt.reply);
}

Async<Reply> Broadcaster::broadcast(Targets targets, const Call& write) {
  Subcall first(write.request, write.directives);
  const Way in_turn{*this, *targets.front()};
  first.start(in_turn);
  Subcall copy(write.request, write.directives);
  if (write.request.cas) {
    // A token means nothing to the others. They get the write without it, if it has matched.
    co_await first.finished();
    if (!first.reply.ok() && !first.reply.maybe_executed) {
      co_return std::move(first.reply);
    }
    copy.request.cas.reset();
    copy.request.command =
        copy.request.command == Command::cas ? Command::set : copy.request.command;
    if (!first.reply.ok()) {
      copy.request = {.command = Command::remove, .key = write.request.key};
    }
  }

  const bool trails = uses_locks(write) && bytes_ < most_bytes_;
  if (uses_locks(write)) {
    context_.counters.add(trails ? Count::writes_trailing : Count::trailing_full);
  }
  struct Reporting {
    void send(Call& report) const { broadcaster.repeat(to, copy, &report); }

    Broadcaster& broadcaster;
    Route& to;
    const Call& copy;
  };
  Subcalls awaited;
  awaited.reserve(trails ? 0 : targets.size());
  for (Route* other : std::span(targets).subspan(1)) {
    if (trails) {
      repeat(*other, copy, nullptr);
    } else {
      const Reporting reporting{*this, *other, copy};
      awaited.emplace_back().start(reporting);
    }
  }
  co_await first.finished();
  if (has_missed(first)) {
    targets.front()->forget(write.request.key, Forget::missed_write);
  }
  for (Subcall& report : awaited) {
    co_await report.finished();
  }
  co_await context_.notes.passed(context_.scheduler);
  co_return std::move(first.reply);
}

/// It takes what it needs of `write`, and its place in the queue, before it first waits.
Detached Broadcaster::repeat(Route& to, const Call& write, Call* report) {
  const Route::Ptr alive = owner_.shared_from_this();
  const Background::Task task(context_.background);
  // A flush waits for it.
  const WriteClock::Copying copying(context_.write_clock);
  Subcall attempt(write.request, write.directives);
  const Key& key = attempt.request.key;
  const std::size_t weight = repeat_overhead + attempt.request.value.size();
  bytes_ += weight;

  Directives district = district_lock(to, attempt.request);
  std::optional<KeyLock> turn;
  bool in_time = true;
  if (uses_locks(attempt)) {
    ++trailing_on(key);
    turn.emplace(context_.locks, context_.scheduler, district, KeyLock::Mode::exclusive);
    // A `hot` route above must not answer from its copy meanwhile.
    to.forget(key, Forget::trailing_write);
    in_time = co_await turn->acquire();
  }
  if (in_time) {
    co_await attempt.ask(to);
  }
  if (!in_time || has_missed(attempt)) {
    to.forget(key, Forget::missed_write);
  }
  if (turn) {
    turn.reset();
    --trailing_on(key);
  }
  bytes_ -= weight;
  if (report != nullptr) {
    report->finish();
  }
}

}  // namespace keyway
