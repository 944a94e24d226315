#pragma once

#include <optional>
#include <string>

#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/connection.hpp"
#include "routing/core/async.hpp"

namespace keyway::sharing {

/// A connection of the shared journal's own to one server. It passes no gate.
class Link final : private CallOwner, private ConnectionWatcher {
 public:
  Link(ServerSettings settings, const BackendContext& context)
      : settings_(std::move(settings)),
        context_(context),
        connection_(settings_, context.dialer, context.scheduler, *this, *this) {}

  const ServerSettings& settings() const { return settings_; }

  /// The server runs the calls in order, except that a plain read may come later.
  void send(Call& call);
  /// Its latest request got no answer.
  bool silent() const { return silent_; }
  /// Of that request, without the opening of its connection.
  Duration latency() const { return latency_; }
  bool stopped() const { return stopped_; }
  bool has_cas() const { return has_cas_; }
  bool idle() const { return connection_.idle(); }

  /// Closes a connection that is stuck, leads to an old address or has long been unused. Do not
  /// call it from a reply.
  void tidy();
  /// Fails what is in flight and all that follows.
  void stop();

 private:
  void on_reply(Call& call, Time sent) override;
  void on_repeat(Call& call, Time sent) override { connection_.send(call, sent); }
  void on_introduced(const ServerTraits& traits) override { has_cas_ = traits.has_cas; }

  ServerSettings settings_;
  const BackendContext& context_;
  Connection connection_;
  Time used_;
  Duration latency_{};
  bool has_cas_ = true;
  bool silent_ = false;
  bool stopped_ = false;
};

/// Requests for keyway's own items.
Request own_read(const Key& key);
Request own_store(Command command, const Key& key, std::string_view value, Duration life);
Request own_removal(const Key& key);

/// Sends a request whose answer does not matter.
Detached tell(Link& link, Request request);

}  // namespace keyway::sharing
