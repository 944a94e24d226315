#include "proxy/downstream/actions.hpp"

#include "common/log.hpp"
#include "proxy/downstream/sessions.hpp"
#include "proxy/downstream/version.hpp"
#include "proxy/security/credentials.hpp"
#include "routing/core/async.hpp"
#include "routing/core/reserved_keys.hpp"
#include "routing/flush.hpp"

namespace keyway {
namespace {

Async<Reply> discard_old_value(Route& route, const Call& refused) {
  Subcall remove(refused.request, {});
  co_await remove.ask(route);
  co_return refused.reply;
}

Async<Reply> list_keys(const Envelope& envelope, ListingOutput::Client client,
                       const Service& service, const Sessions& home) {
  ListingOutput output(envelope, client);
  Reply outcome = co_await home.hooks().list(output, service);
  co_return outcome;
}

Reply authenticate(std::string_view login, const Service& service, Counters& counters) {
  counters.add(Count::auth_cmds);
  if (service.credentials && service.credentials->admits(Credentials::digest_of(login))) {
    return {};
  }
  counters.add(Count::auth_errors);
  log::info("a client failed to authenticate");
  return Reply::invalid("authentication failure");
}

/// Asked before any route has the request, for one that fails in a pool has its key deleted there.
bool names_reserved_key(const Slot& slot, const Service& service) {
  const Action action = slot.envelope.action;
  return !service.allows_reserved_keys &&
         (action == Action::route || action == Action::discard_old_value) &&
         is_reserved(slot.request.key.view());
}

}  // namespace

[[gnu::noinline]] void perform(Slot& slot, const Service& service, const Sessions& home,
                               const ListingOutput::Client& client) {
  const RouteContext& context = home.context();
  if (names_reserved_key(slot, service)) {
    slot.answer(Reply::invalid(
        "keys that begin with keyway: are keyway's own; a listener for other keyways needs "
        "allow_own_keys"));
    return;
  }
  switch (slot.envelope.action) {
    case Action::route:
      service.route->send(slot);
      break;
    case Action::discard_old_value:
      context.counters.add(Count::store_too_large);
      answer(slot, discard_old_value(*service.route, slot));
      break;
    case Action::flush:
      if (service.allows_flush) {
        flush_all(*service.route, slot);
      } else {
        slot.answer(Reply::invalid("flush_all not allowed"));
      }
      break;
    case Action::stats:
      answer(slot, home.hooks().statistics(slot.request.value.view(), service));
      break;
    case Action::list:
      answer(slot, list_keys(slot.envelope, client, service, home));
      break;
    case Action::version:
      answer_version(*service.route, context, slot);
      break;
    case Action::refresh_certs:
      answer(slot, home.hooks().refresh_certs());
      break;
    case Action::authenticate:
      slot.answer(authenticate(slot.request.value.view(), service, context.counters));
      break;
    case Action::close:
    case Action::answer:
      slot.finish();
      break;
  }
}

}  // namespace keyway
