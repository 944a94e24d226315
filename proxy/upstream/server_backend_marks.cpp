// How a backend leaves and reads the mark of a key. See Marks.

#include <array>
#include <charconv>

#include "common/log.hpp"
#include "common/protocol/tokens.hpp"
#include "proxy/journal/own_keys.hpp"
#include "proxy/upstream/server_backend.hpp"
#include "routing/core/delayed_flushes.hpp"

namespace keyway {
namespace {

/// A mark is not heeded in its last seconds, when its twin on another server may have expired.
constexpr Expiry mark_expiry{6};

/// A mark takes the connection of its key, so that the server runs the two in order.
struct Beside {
  void send(Call& call) const { connection.send(call, since); }

  Connection& connection;
  Time since;
};

Mark mark_in(const Reply& reply) {
  if (!reply.ok()) {
    return {.fresh = reply.status != Status::not_found};
  }
  return {MarkId{parse_number<std::uint64_t>(reply.value.view()).value_or(0)},
          !reply.ttl || *reply.ttl > server_clock_margin};
}

}  // namespace

Detached ServerBackend::leave_mark(const Call& call, Connection& connection, Time since) {
  std::array<char, 20> digits{};
  const auto id = static_cast<std::uint64_t>(call.directives.mark);
  const char* end = std::to_chars(digits.data(), digits.data() + digits.size(), id).ptr;
  Subcall set({.command = Command::set,
               .expiry = mark_expiry,
               .value = Blob({digits.data(), end}),
               .key = own_keys::mark(call.request.key)},
              {.own = true, .unawaited = true});
  const Beside beside{connection, since};
  co_await set.ask(beside);
  if (!set.reply.ok() && (!set.reply.failed() || set.reply.fault == Fault::server)) {
    context_.counters.add(Count::marks_failed);
    log::warning("server " + server_->address +
                 " refused a mark: another process's repair could undo a delete there");
  }
}

Detached ServerBackend::send_with_look(Call& call, Connection& connection, Time since) {
  Subcall main(call.request, call.directives);
  main.directives.look = Look::none;
  main.directives.mark = MarkId::none;
  Subcall look({.command = Command::get,
                .want = {.value = true, .ttl = true},
                .key = own_keys::mark(call.request.key)},
               {.own = true, .unawaited = true});
  const Beside beside{connection, since};
  const bool looks_first = call.directives.look == Look::before;
  (looks_first ? look : main).start(beside);
  (looks_first ? main : look).start(beside);
  co_await look.finished();
  co_await main.finished();
  call.reply = std::move(main.reply);
  call.reply.mark = mark_in(look.reply);
  complete(call);
}

}  // namespace keyway
