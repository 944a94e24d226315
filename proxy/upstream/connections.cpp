#include "proxy/upstream/connections.hpp"

#include <algorithm>
#include <span>

namespace keyway {
namespace {

constexpr std::chrono::milliseconds drain_poll{500};
/// A connection for large values is closed when it has not been needed for this long.
constexpr std::chrono::seconds longest_rest{10};

}  // namespace

Connections::Connections(const ServerSettings& settings, const ServerState& server,
                         const BackendContext& context, CallOwner& owner,
                         ConnectionWatcher& watcher)
    : settings_(settings),
      server_(server),
      context_(context),
      owner_(owner),
      watcher_(watcher),
      active_(settings.upstream.connections * lane_kinds),
      tidy_(context.scheduler, [this] { tidy(); }) {}

Connection& Connections::of(Lane lane, const Key& key) {
  const std::size_t width = settings_.upstream.connections;
  Active& active = active_[static_cast<std::size_t>(lane) * width +
                           (width == 1 ? 0 : (key.hash() >> 20) % width)];
  if (!active.connection || (active.outdated && active.connection->idle())) {
    replace(active);
  }
  const std::uint32_t outages = server_.health.outages();
  if (active.outages != outages) {
    active.outages = outages;
    // The server answers probes again, but that does not show that this connection ever will, or
    // that it leads to the same one.
    if (active.connection->stalled() || server_.was_several) {
      replace(active);
    }
  }
  if (lane != Lane::small) {
    active.used = context_.scheduler.now();
    tidy_.ring_by(active.used + longest_rest);
  }
  return *active.connection;
}

void Connections::replace(Active& active) {
  std::unique_ptr<Connection> old = std::exchange(
      active.connection, std::make_unique<Connection>(settings_, context_.dialer,
                                                      context_.scheduler, owner_, watcher_));
  active.outdated = false;
  if (old) {
    tidy_.ring_by(context_.scheduler.now() + drain_poll);
    // What waits on it must not be overtaken on the new one, so it moves there or fails.
    draining_.emplace_back(std::move(old))->abandon();
  }
}

std::vector<Connection*> Connections::open() const {
  std::vector<Connection*> found;
  for (const Active& active : active_) {
    if (active.connection && active.connection->is_connected() && !active.connection->stalled()) {
      found.push_back(active.connection.get());
    }
  }
  return found;
}

Time Connections::last_movement() const {
  Time last;
  for (const Active& active : active_) {
    last = active.connection ? std::max(last, active.connection->last_movement()) : last;
  }
  return last;
}

void Connections::for_each_call(const std::function<void(Call&)>& visit) {
  for (const Active& active : active_) {
    if (active.connection) {
      active.connection->for_each_call(visit);
    }
  }
}

void Connections::leave_outdated() {
  for (Active& active : active_) {
    if (active.connection && active.connection->outdated()) {
      active.outdated = true;
      tidy_.ring_by(context_.scheduler.now() + drain_poll);
    }
  }
}

bool Connections::leave(const Connection& connection) {
  const auto found = std::ranges::find_if(
      active_, [&](const Active& active) { return active.connection.get() == &connection; });
  if (found != active_.end()) {
    replace(*found);
  }
  return found != active_.end();
}

void Connections::server_answered_elsewhere() {
  for (const Active& active : active_) {
    if (active.connection) {
      active.connection->server_answered_elsewhere();
    }
  }
}

bool Connections::retract(const Key& key) {
  bool is_retracted = false;
  const auto retract_on = [&](const std::unique_ptr<Connection>& connection) {
    if (connection && connection->retract(key)) {
      owner_.on_write_in_doubt(key);
      is_retracted = true;
    }
  };
  std::ranges::for_each(active_, retract_on, &Active::connection);
  std::ranges::for_each(draining_, retract_on);
  return is_retracted;
}

void Connections::tidy() {
  const Time now = context_.scheduler.now();
  for (Active& active : active_) {
    if (active.outdated) {
      replace(active);
    }
  }
  for (Active& active : std::span(active_).subspan(settings_.upstream.connections)) {
    if (active.connection && active.connection->idle() && now >= active.used + longest_rest) {
      active.connection.reset();
    } else if (active.connection) {
      tidy_.ring_by(std::max<Time>(active.used + longest_rest, now + drain_poll));
    }
  }
  std::erase_if(draining_, [](const auto& connection) { return connection->idle(); });
  if (!draining_.empty()) {
    tidy_.ring_by(now + drain_poll);
  }
}

bool Connections::idle() const {
  return draining_.empty() && std::ranges::all_of(active_, [](const Active& active) {
           return !active.connection || active.connection->idle();
         });
}

void Connections::close(Fault fault, std::string_view cause) {
  for (const Active& active : active_) {
    if (active.connection) {
      active.connection->close(fault, cause);
    }
  }
  for (const auto& connection : draining_) {
    connection->close(fault, cause);
  }
}

}  // namespace keyway
