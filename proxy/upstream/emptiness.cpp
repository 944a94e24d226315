#include "proxy/upstream/emptiness.hpp"

#include "common/protocol/statistics.hpp"
#include "proxy/journal/own_keys.hpp"

namespace keyway::emptiness {
namespace {

Async<Reply> ask(const Sender& server, Request request) {
  Subcall call(request, {});
  co_await call.ask(server);
  co_return std::move(call.reply);
}

Request about_probe(Command command) {
  return {.command = command, .key = Key(probe_key)};
}

Async<Reply> store_probe(const Sender& server) {
  Request set = about_probe(Command::set);
  set.expiry = Expiry{60};
  return ask(server, set);
}

/// Empty if there are none to be had.
Async<Blob> statistics(const Sender& server, std::string_view group = {}) {
  const Request request{.command = Command::stats, .value = Blob(group)};
  const Reply reply = co_await ask(server, request);
  co_return reply.ok() ? reply.value : Blob();
}

/// memcached's proxy and keyway can have a store of their own as well as servers.
Async<bool> owns_up_to_routing(const Sender& server, std::string_view general) {
  if (!statistic(general, "keyway_version")) {
    co_return statistic(general, "proxy_conn_requests").has_value();
  }
  const Request request{.command = Command::stats, .value = Blob("servers")};
  const Reply servers = co_await ask(server, request);
  co_return !servers.ok() || !servers.value.empty();
}

/// memcached's setting `oldest` is the time of its latest flush, by a clock that has run a minute
/// ahead of `uptime` since the versions that have a crawler.
bool was_flushed(std::string_view settings, std::uint64_t uptime, std::chrono::seconds held_for,
                 std::optional<std::uint64_t>& last_flush) {
  const std::uint64_t now = uptime + 60;
  const auto flush = numeric_statistic(settings, "oldest");
  if (!flush || !statistic(settings, "lru_crawler") || *flush >= now) {
    return false;
  }
  const bool is_new = last_flush && *last_flush != *flush;
  last_flush = last_flush.value_or(*flush);
  return *flush != 0 && (is_new || std::chrono::seconds(now - *flush) < held_for);
}

}  // namespace

Async<Finding> examine(const Sender& server, std::chrono::seconds held_for,
                       std::optional<std::uint64_t>& last_flush) {
  // A keeper is given the record again as soon as it is back.
  const Request get_record{.command = Command::get, .key = own_keys::record()};
  const Reply had_record = co_await ask(server, get_record);
  const Blob before = co_await statistics(server);
  const bool routes = co_await owns_up_to_routing(server, before.view());
  if (routes) {
    co_return Finding::router;
  }
  // memcached overstates its uptime a little, which errs on the safe side here.
  const auto uptime = numeric_statistic(before.view(), "uptime");
  const auto items = numeric_statistic(before.view(), "curr_items");
  if (items != 0 && (items != 1 || !had_record.ok()) &&
      !(uptime && std::chrono::seconds(*uptime) < held_for)) {
    // Flushed items count until they are reclaimed.
    const Blob settings = co_await statistics(server, "settings");
    if (!uptime || !was_flushed(settings.view(), *uptime, held_for, last_flush)) {
      co_return Finding::may_have_items;
    }
  }
  // These numbers count only if an item that is stored shows in them.
  const Reply stored = co_await store_probe(server);
  const Blob after = co_await statistics(server);
  co_await ask(server, about_probe(Command::remove));
  if (!stored.ok() || after.empty()) {
    co_return Finding::may_have_items;
  }
  co_return numeric_statistic(after.view(), "curr_items").value_or(0) != 0 ? Finding::emptied
                                                                           : Finding::router;
}

Async<bool> flush(const Sender& server) {
  const Reply stored = co_await store_probe(server);
  // One that is too full for the item is in all the more need of the flush.
  if (stored.failed()) {
    co_return false;
  }
  const Request request{.command = Command::flush_all};
  const Reply flushed = co_await ask(server, request);
  if (!flushed.ok()) {
    co_return false;
  }
  const Reply found = co_await ask(server, about_probe(Command::get));
  co_return found.status == Status::not_found;
}

}  // namespace keyway::emptiness
