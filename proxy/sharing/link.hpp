#pragma once

#include <optional>
#include <string>

#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/connection.hpp"
#include "routing/core/async.hpp"

namespace keyway::sharing {

/// A connection of the shared journal's own to one server. It passes no gate, and its failures say
/// nothing to the server's health: clients' requests and probes decide that.
class Link final : private CallOwner {
 public:
  Link(ServerSettings settings, const BackendContext& context)
      : settings_(std::move(settings)),
        context_(context),
        connection_(settings_, context.dialer, context.scheduler, *this) {}

  const ServerSettings& settings() const { return settings_; }

  /// The server runs the calls in order, except that a plain read may come later.
  void send(Call& call);
  /// Its latest request got no answer.
  bool silent() const { return silent_; }
  bool idle() const { return connection_.idle(); }

  /// Closes a connection that is stuck or leads to an old address, and with `unused` an idle one.
  /// Do not call it from a reply.
  void tidy(bool unused);
  /// Fails what is in flight and all that follows.
  void stop();

 private:
  void on_reply(Call& call, Time sent) override;
  void on_repeat(Call& call, Time sent) override { connection_.send(call, sent); }

  ServerSettings settings_;
  const BackendContext& context_;
  Connection connection_;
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
