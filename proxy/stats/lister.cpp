#include "proxy/stats/lister.hpp"

#include <algorithm>

#include "proxy/downstream/service.hpp"
#include "proxy/upstream/connection.hpp"
#include "proxy/upstream/dump.hpp"
#include "proxy/upstream/server_backend.hpp"

namespace keyway {
namespace {

constexpr std::size_t batch_items = 256;
/// More than a dump reads in a turn, so that only a client or a look-up makes a listing fall
/// behind.
constexpr std::size_t batches_a_turn = 16;
/// Of the values that may be on their way for one batch.
constexpr std::size_t batch_value_bytes = std::size_t{1} << 20;
constexpr std::chrono::milliseconds room_poll{2};
/// A client that does not read holds memory that other listings need.
constexpr std::chrono::seconds reader_patience{60};

/// Whether the place has the item, and its size. Only a meta command can ask without using it.
Async<Reply> peek(Backend& place, const Key& key) {
  Subcall look({.command = Command::meta_get, .want = {.size = true}, .no_bump = true, .key = key},
               {.own = true});
  co_await look.ask(place);
  if (look.reply.fault == Fault::unsupported) {
    look.request = {.command = Command::get, .want = {.value = true, .flags = true}, .key = key};
    co_await look.ask(place);
    look.reply.size = static_cast<std::uint32_t>(look.reply.value.size());
  }
  // The pool cannot carry the key, so no client can read it.
  co_return look.reply.fault == Fault::unsupported ? Reply::of(Status::not_found) : look.reply;
}

Reply failure_to_list(const ServerBackend& server, std::string_view cause) {
  return Reply::failure(Fault::server, "cannot list the keys of server " +
                                           server.settings().address.text() + ": " +
                                           std::string(cause));
}

}  // namespace

Places::Places(const Route& route, Purpose purpose) {
  FlushTargets targets{.only_listed = purpose == Purpose::listing};
  route.collect(targets);
  std::set<ServerId> seen;
  for (const std::shared_ptr<Backend>& each : targets.required) {
    const auto* server = dynamic_cast<const ServerBackend*>(each.get());
    if ((server == nullptr || !server->settings().away) && seen.insert(each->id()).second) {
      all.push_back(each);
    }
  }
  for (const std::shared_ptr<Backend>& each : targets.former) {
    if (purpose == Purpose::listing && seen.insert(each->id()).second) {
      all.push_back(each);
      former.insert(each->id());
    }
  }
  if (targets.refusal && targets.refusal->failed()) {
    unknown = *targets.refusal;
  }
}

Lister::Lister(const Service& service, ListingSink& sink, const Context& context,
               std::size_t buffer_bytes)
    : places_(*service.route, Places::Purpose::listing),
      visibility_(*service.route, *service.table),
      sink_(sink),
      context_(context),
      buffer_bytes_(buffer_bytes),
      pause_(context.background),
      outcome_(places_.unknown) {}

Async<Reply> Lister::run() {
  for (const std::shared_ptr<Backend>& place : places_.all) {
    if (is_over_) {
      break;
    }
    if (auto* server = dynamic_cast<ServerBackend*>(place.get())) {
      co_await list_server(*server);
    } else {
      co_await list_store(*place);
    }
  }
  co_return outcome_;
}

Async<void> Lister::list_store(Backend& place) {
  Batch batch;
  std::optional<Store::Cursor> cursor = Store::Cursor{};
  while (cursor && !is_over_) {
    cursor = context_.store.list(*cursor, batch_items, batch, context_.backends.scheduler.now());
    co_await offer(batch, place, false);
    co_await await_room();
  }
}

Async<void> Lister::list_server(ServerBackend& server) {
  Fleet& fleet = context_.backends.fleet;
  if (!server.available()) {
    unreached_.insert(server.id());
    if (!fleet.can_spare(server.id())) {
      fail(failure_to_list(server, "it is not in service"));
    }
    co_return;
  }
  const std::shared_ptr<ServerJournal> journal = fleet.server(server.settings().address)->journal;
  bool has_old_items = journal->blocked() != 0 || journal->in_doubt();
  Dump dump(server.settings(), context_.backends, context_.background, buffer_bytes_ / 2);
  Batch batch;
  for (std::size_t batches = 1; !dump.has_ended() && !is_over_; ++batches) {
    co_await dump.next(batch, batch_items);
    has_old_items = has_old_items || journal->blocked() != 0 || journal->in_doubt();
    co_await offer(batch, server, has_old_items || dump.lists_dead_items());
    if (batches % batches_a_turn == 0 || sink_.room() != ListingSink::Room::some) {
      co_await await_room();
    }
  }
  co_await dump.close();
  if (is_over_ || dump.fault().empty() ||
      (dump.is_unreachable() && places_.former.contains(server.id()))) {
    co_return;
  }
  // Who can be spared is judged by health, which need not know yet of this server or the last.
  const bool is_away = dump.is_unreachable();
  if (!is_away || !unreached_.empty() || !fleet.can_spare(server.id())) {
    fail(failure_to_list(server, dump.fault()));
  }
  if (is_away) {
    unreached_.insert(server.id());
  }
}

Async<void> Lister::offer(Batch& batch, Backend& place, bool unsure) {
  Subcalls checks;
  std::vector<ListedItem*> checked;
  std::size_t value_bytes = 0;
  for (ListedItem& item : batch) {
    std::optional<Visibility::Sight> sight = visibility_.of(place, item.key);
    item.cas = place.token_for_clients(item.cas);
    const bool looks = unsure || (sink_.needs_value_sizes() && !item.value_size);
    if (sight && !looks && sight->earlier.empty()) {
      item.key = sight->key;
      sink_.take(item);
    } else if (sight) {
      checks.reserve(batch.size());
      checked.push_back(&item);
      value_bytes += item.footprint;
      const Sender vetter{
          [&](Call& call) { answer(call, vet(item, std::move(*sight), place, looks)); }};
      checks.emplace_back().start(vetter);
    }
    if (value_bytes < batch_value_bytes && &item != &batch.back()) {
      continue;
    }
    for (std::size_t index = 0; index < checks.size(); ++index) {
      co_await checks[index].finished();
      if (checks[index].reply.ok()) {
        sink_.take(*checked[index]);
      } else if (checks[index].reply.failed()) {
        fail(checks[index].reply);
      }
    }
    checks.clear();
    checked.clear();
    value_bytes = 0;
  }
  batch.clear();
}

/// The reply is ok if a read gets the item from this place. The item is then ready to be shown.
Async<Reply> Lister::vet(ListedItem& item, Visibility::Sight sight, Backend& place, bool looks) {
  for (const Walk::Place& earlier : sight.earlier) {
    if (unreached_.contains(earlier.backend->id())) {
      continue;
    }
    if (sight.stand_in) {
      co_return Reply::of(Status::not_found);
    }
    const Key key(earlier.key);
    const Reply found = co_await peek(*earlier.backend, key);
    if (found.status != Status::not_found) {
      co_return found.failed() ? found : Reply::of(Status::not_found);
    }
  }
  if (looks) {
    const Reply found = co_await peek(place, item.key);
    if (!found.ok()) {
      co_return found;
    }
    item.value_size = found.size;
  }
  item.key = sight.key;
  co_return Reply{};
}

/// It always ends the turn, so that other clients have theirs.
Async<void> Lister::await_room() {
  const Scheduler& scheduler = context_.backends.scheduler;
  const Time deadline = scheduler.now() + reader_patience;
  co_await pause_.wait({});
  while (!is_over_ && sink_.room() != ListingSink::Room::none_ever) {
    if (context_.background.stopped() || scheduler.now() >= deadline) {
      fail(Reply::failure(Fault::timeout, "the listing was not read in time"));
      is_over_ = true;
    } else if (sink_.room() == ListingSink::Room::some) {
      co_return;
    } else {
      co_await pause_.wait(room_poll);
    }
  }
  is_over_ = true;
}

void Lister::fail(Reply failure) {
  if (outcome_.ok()) {
    outcome_ = std::move(failure);
  }
}

}  // namespace keyway
