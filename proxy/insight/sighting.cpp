#include "proxy/insight/sighting.hpp"

#include <array>

#include "proxy/upstream/fleet.hpp"
#include "routing/core/local_backend.hpp"

namespace keyway::insight {
namespace {

constexpr std::string_view hit = "hit";

/// In the order of `Status`.
constexpr auto status_names =
    std::to_array<std::string_view>({"ok", "not_found", "not_stored", "exists", "non_numeric",
                                     "too_large", "out_of_memory", "invalid", "failed"});

std::string_view command_of(const Request& request, Action action) {
  switch (action) {
    case Action::route:
    case Action::flush:
      return name_of(request.command);
    case Action::discard_old_value:
      return name_of(Command::set);
    case Action::stats:
      return name_of(Command::stats);
    case Action::version:
      return name_of(Command::version);
    case Action::list:
      return "list";
    case Action::refresh_certs:
      return "refresh_certs";
    case Action::authenticate:
      return "login";
    case Action::answer:
    case Action::close:
      break;
  }
  return "?";
}

std::string_view outcome_of(Operation operation, const Reply& reply) {
  if (reply.failed()) {
    return name_of(reply.fault);
  }
  if (operation == Operation::read && !is_error(reply)) {
    return reply.ok() ? hit : "miss";
  }
  if (reply.ok() && (operation == Operation::store || operation == Operation::remove)) {
    return operation == Operation::store ? "stored" : "deleted";
  }
  return status_names[static_cast<std::size_t>(reply.status)];
}

}  // namespace

void Sighting::describe(const Call& call, const Envelope& envelope) {
  const Action action = envelope.action;
  const bool has_key = action == Action::route || action == Action::discard_old_value;
  command = command_of(call.request, action);
  server = call.reply.server;
  // What a bad line has in a key's place may be part of a value.
  key = has_key ? call.request.key : Key();
  failed = envelope.settled() || is_error(call.reply);
  if (envelope.settled()) {
    outcome = has_key ? "too_large" : "invalid";
  } else {
    outcome = outcome_of(has_key ? call.request.operation() : Operation::keyless, call.reply);
  }
}

std::string Sighting::outcome_text() const {
  return std::string(failed ? "error:" : "").append(outcome);
}

std::string Sighting::server_text(const Fleet& fleet) const {
  if (server == ServerId::none) {
    return outcome == hit ? "hot" : "";
  }
  return server == server_id(LocalBackend::name) ? std::string(LocalBackend::name)
                                                 : fleet.address_of(server);
}

std::string Sighting::time_text(const Fleet& fleet) const {
  const std::string named = "server " + fleet.address_of(wait.server);
  std::string text;
  const auto add = [&](Duration part, const std::string& where) {
    if (const auto count = std::chrono::round<std::chrono::milliseconds>(part).count(); count > 0) {
      text.append(text.empty() ? "" : ", ").append(std::to_string(count) + " ms " + where);
    }
  };
  add(queued, "behind the client's earlier requests");
  add(wait.held, "held for a replay or an earlier write on " + named);
  add(wait.connecting, "connecting to " + named);
  add(wait.answering, "waiting for " + named);
  add(latency - queued - wait.total(), "in routes");
  return text;
}

}  // namespace keyway::insight
